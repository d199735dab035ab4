#include "check/unset/planes.h"

#include "check/wrapped.h"
#include "os/memory.h"
#include "os/print.h"

intptr_t mdn_chunks[MDN_CHUNK_COUNT];

enum { PLANES = 4, DISCARDED_FROM_BYTES = 256 * 1024 };

/* Mapping planes pushes the program's next mapping into a new chunk, which needs planes in turn.
   So they come from pools, of which each is twice as large as the last. */
static uint8_t *take_planes(void)
{
    static void *pools[20];
    static size_t taken;
    size_t number = __atomic_add_fetch(&taken, 1, __ATOMIC_RELAXED);
    size_t pool = mdn_log2(number), chunk_bytes = PLANES * (size_t)MDN_PLANE_BYTES;
    uint8_t *start = mdn_os_map_once(&pools[pool], chunk_bytes << pool);
    if (!start)
        mdn_fatal("no room to map %s for tracking uninitialised values; lift `ulimit -v`, or allow "
                  "overcommit",
                  mdn_size_text(chunk_bytes << pool).text);
    start += (number - ((size_t)1 << pool)) * chunk_bytes;
    mdn_os_advise_huge((uintptr_t)start, chunk_bytes, false);
    return start;
}

uint8_t *mdn_shadow_create(uintptr_t address)
{
    size_t chunk = address >> MDN_CHUNK_SHIFT;
    if (chunk >= MDN_CHUNK_COUNT)
        return NULL;
    /* The links come first. A thread that loses the race wastes only addresses. */
    uintptr_t shadow = (uintptr_t)take_planes() + MDN_PLANE_BYTES;
    __atomic_compare_exchange_n(&mdn_chunks[chunk], &(intptr_t){0},
                                (intptr_t)(shadow - (chunk << MDN_CHUNK_SHIFT)), false,
                                __ATOMIC_RELAXED, __ATOMIC_RELAXED);
    return mdn_shadow_find(address);
}

/* A collision here can only put the wrong name in a report. */
static mdn_any_word *origin_of_shared_byte(uintptr_t address)
{
    static mdn_any_word origins[1 << 14];
    return &origins[(address + (address >> 14) * 0x9e5) % MDN_COUNT(origins)];
}

mdn_any_word *mdn_origin_slot(uintptr_t address, const uint8_t *shadow)
{
    mdn_any_word *origin = mdn_word_origin(mdn_word_at(address, shadow));
    return *origin & MDN_ORIGIN_SHARED ? origin_of_shared_byte(address) : origin;
}

static void discard_part(uint8_t *shadow, size_t bytes)
{
    mdn_os_discard((uintptr_t)shadow, bytes);
    /* The words at each end may be shared with a neighbour. */
    uintptr_t words = mdn_align_up((uintptr_t)shadow, MDN_WORD_BYTES);
    for (size_t plane = 1; plane <= 2; plane++)
        mdn_os_discard(words + plane * MDN_PLANE_BYTES,
                       mdn_align_down(mdn_excess(bytes, MDN_WORD_BYTES), MDN_WORD_BYTES));
}

void mdn_planes_discard(uintptr_t start, size_t bytes)
{
    for (size_t part; bytes; start += part, bytes -= part) {
        part = mdn_chunk_part(start, bytes);
        uint8_t *shadow = mdn_shadow_find(start);
        if (shadow)
            discard_part(shadow, part);
        else if (start >> MDN_CHUNK_SHIFT >= MDN_CHUNK_COUNT)
            return;
    }
}

void mdn_planes_define(uintptr_t start, size_t bytes)
{
    for (size_t part; bytes; start += part, bytes -= part) {
        part = mdn_chunk_part(start, bytes);
        uint8_t *shadow = mdn_shadow_find(start);
        if (!shadow && start >> MDN_CHUNK_SHIFT >= MDN_CHUNK_COUNT)
            return;
        if (!shadow)
            continue;
        if (part >= 16 * DISCARDED_FROM_BYTES) {
            mdn_os_discard((uintptr_t)shadow, part);
            continue;
        }
        /* Reading first keeps the shadow of memory that was never unset from becoming resident. */
        size_t clean = mdn_shadow_clean_bytes(shadow, part);
        if (clean < part)
            MDN_REAL(memset)(shadow + clean, 0, part - clean);
    }
}

/* The rest of the word is another local's, or nobody's. */
static void refresh_part_of_word(struct mdn_word word, uint32_t part, uint32_t origin)
{
    mdn_word_settle(word, ~part);
    uint32_t others = *word.shadow & ~part, old = *mdn_word_origin(word);
    for (size_t i = 0; i < MDN_WORD_BYTES; i++) {
        bool is_fresh = part >> 8 * i & 1;
        if (is_fresh) {
            ((volatile uint8_t *)word.address)[i] = (uint8_t)(MDN_PATTERN >> 8 * i);
            ((volatile uint8_t *)word.shadow)[i] = UINT8_MAX;
        }
        if (others && (is_fresh || !(old & MDN_ORIGIN_SHARED)))
            *origin_of_shared_byte(word.address + i) = is_fresh ? origin : old & MDN_ORIGIN_SOURCE;
    }
    *mdn_word_origin(word) = others ? origin | MDN_ORIGIN_SHARED : origin;
    if (others)
        mdn_word_attest(word, mdn_word_value(word));
}

MDN_FAST void refresh_words(struct mdn_word word, size_t count, uint32_t origin)
{
    typedef uint32_t four_words __attribute__((vector_size(16), aligned(4), may_alias));
    for (; count >= 4; count -= 4, word = mdn_word_step(word, 4)) {
        *(four_words *)word.address = (four_words){0} + MDN_PATTERN;
        *(four_words *)word.shadow = (four_words){0} + UINT32_MAX;
        *(four_words *)mdn_word_origin(word) = (four_words){0} + origin;
        __asm__(""); /* or the loop is split up, into calls of our own memset */
    }
    for (; count; count--, word = mdn_word_step(word, 1)) {
        *(mdn_any_word *)word.address = MDN_PATTERN;
        *word.shadow = UINT32_MAX;
        *mdn_word_origin(word) = origin;
        __asm__("");
    }
}

MDN_SLOW static void refresh_any(uintptr_t start, size_t bytes, uint32_t origin)
{
    for (size_t part; bytes; start += part, bytes -= part) {
        uint8_t *shadow = mdn_shadow_of(start);
        if (!shadow)
            return;
        struct mdn_word word = mdn_word_at(start, shadow);
        if (start == word.address && bytes >= MDN_WORD_BYTES) {
            part = mdn_align_down(mdn_chunk_part(start, bytes), MDN_WORD_BYTES);
            refresh_words(word, part / MDN_WORD_BYTES, origin);
        } else {
            part = mdn_min(bytes, word.address + MDN_WORD_BYTES - start);
            refresh_part_of_word(word, mdn_word_part(word, start, start + part), origin);
        }
    }
}

void mdn_planes_refresh(uintptr_t start, size_t bytes, uint32_t origin)
{
    uint8_t *shadow = mdn_shadow_find(start);
    if (mdn_likely(shadow && (start | bytes) % MDN_WORD_BYTES == 0 &&
                   mdn_chunk_part(start, bytes) == bytes))
        refresh_words(mdn_word_at(start, shadow), bytes / MDN_WORD_BYTES, origin);
    else
        refresh_any(start, bytes, origin);
}

void mdn_planes_undefine(uintptr_t start, size_t bytes, uint32_t origin)
{
    uintptr_t end = start + bytes;
    for (uintptr_t at = start; at < end; at = mdn_align_down(at, MDN_WORD_BYTES) + MDN_WORD_BYTES) {
        uint8_t *shadow = mdn_shadow_of(at);
        if (!shadow)
            return;
        struct mdn_word word = mdn_word_at(at, shadow);
        uint32_t part = mdn_word_part(word, start, end);
        mdn_word_settle(word, ~part);
        *word.shadow |= part;
        *mdn_word_origin(word) = origin;
        mdn_word_attest(word, mdn_word_value(word));
    }
}

/* The two ranges of a copy, each within one chunk. */
struct copy {
    uintptr_t to, from;
    uint8_t *to_shadow;
    const uint8_t *from_shadow;
    size_t bytes;
};

/* Fills in one word of the target, from the bytes at this offset up to the next word or the end. */
MDN_FAST void move_word(const struct copy *copy, size_t offset)
{
    struct mdn_word word = mdn_word_at(copy->to + offset, copy->to_shadow + offset);
    size_t skipped = copy->to + offset - word.address;
    size_t count = mdn_min(MDN_WORD_BYTES - skipped, copy->bytes - offset);
    uintptr_t from = copy->from + offset;
    const uint8_t *shadow = copy->from_shadow + offset;
    uint32_t part = mdn_word_part(word, copy->to, copy->to + copy->bytes);
    uint32_t unset = *(const mdn_any_word *)shadow << 8 * skipped & part;
    uint32_t foreign = (*mdn_word_origin(mdn_word_at(from, shadow)) |
                        *mdn_word_origin(mdn_word_at(from + count - 1, shadow + count - 1))) &
                       MDN_ORIGIN_FOREIGN;
    size_t first = unset ? mdn_lowest_bit(unset) / 8 - skipped : 0;
    uint32_t origin = *mdn_origin_slot(from + first, shadow + first) & MDN_ORIGIN_SOURCE;
    if (count == MDN_WORD_BYTES) {
        *word.shadow = unset;
        *mdn_word_origin(word) = origin | foreign;
        if (unset)
            mdn_word_attest(word, *(const mdn_any_word *)from);
        return;
    }
    mdn_word_settle(word, ~part);
    for (size_t i = skipped; i < skipped + count; i++)
        ((volatile uint8_t *)word.shadow)[i] = (uint8_t)(unset >> 8 * i);
    if (!unset)
        return;
    uint32_t value = mdn_word_value(word) & ~part;
    for (size_t i = 0; i < count; i++)
        value |= (uint32_t)((const volatile uint8_t *)from)[i] << 8 * (skipped + i);
    *mdn_word_origin(word) = origin | foreign;
    mdn_word_attest(word, value);
}

/* A chance match at a copy's edge must take with it the sign that plain code was there. */
MDN_FAST void keep_doubt(struct mdn_word word)
{
    if (*word.shadow && (mdn_word_borders_foreign(word, -1) || mdn_word_borders_foreign(word, 1)))
        *mdn_word_origin(word) |= MDN_ORIGIN_FOREIGN;
}

MDN_SLOW static void move_unset(const struct copy *copy)
{
    struct mdn_word first = mdn_word_at(copy->from, copy->from_shadow), word = first;
    for (; word.address < copy->from + copy->bytes; word = mdn_word_step(word, 1))
        mdn_word_settle(word, UINT32_MAX);
    /* Or a neighbour may already have the witness of what an earlier piece is to put there. */
    if (mdn_min(copy->to - copy->from, copy->from - copy->to) > 2 * (size_t)MDN_WORD_BYTES) {
        keep_doubt(first);
        keep_doubt(mdn_word_step(word, -1));
    }
    size_t skipped = copy->to % MDN_WORD_BYTES;
    size_t count = (skipped + copy->bytes + MDN_WORD_BYTES - 1) / MDN_WORD_BYTES;
    bool is_backwards = copy->to - copy->from < copy->bytes;
    for (size_t i = 0; i < count; i++)
        move_word(copy, mdn_excess((is_backwards ? count - 1 - i : i) * MDN_WORD_BYTES, skipped));
}

static void move_part(uintptr_t to, uintptr_t from, size_t bytes)
{
    struct copy copy = {to, from, NULL, mdn_shadow_find(from), bytes};
    if (!copy.from_shadow || mdn_shadow_clean_bytes(copy.from_shadow, bytes) == bytes)
        mdn_planes_define(to, bytes);
    else if ((copy.to_shadow = mdn_shadow_of(to)))
        move_unset(&copy);
}

void mdn_planes_move(uintptr_t to, uintptr_t from, size_t bytes)
{
    /* In pieces, so that a few unset bytes do not slow the whole of a long copy. They part between
       the target's words, since a witness is of a whole word as it will be. */
    enum { PIECE_BYTES = 512 };
    size_t chunk_bytes = (size_t)1 << MDN_CHUNK_SHIFT;
    bool is_backwards = to - from < bytes;
    if (to == from || bytes > PTRDIFF_MAX)
        return;
    for (size_t part; bytes; bytes -= part) {
        part = mdn_min(bytes, is_backwards ? PIECE_BYTES + (to + bytes) % MDN_WORD_BYTES
                                           : PIECE_BYTES - to % MDN_WORD_BYTES);
        if (is_backwards) {
            part = mdn_min(
                part,
                mdn_min((to + bytes - 1) % chunk_bytes, (from + bytes - 1) % chunk_bytes) + 1);
            move_part(to + bytes - part, from + bytes - part, part);
        } else {
            part = mdn_chunk_part(to, mdn_chunk_part(from, part));
            move_part(to, from, part);
            to += part, from += part;
        }
    }
}
