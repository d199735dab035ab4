#include "safe/sift.h"

#include <string.h>

#include "os/filter.h"
#include "os/memory.h"
#include "os/settings.h"
#include "world/stop.h"
#include "world/visitor.h"

enum {
    STEP_BYTES = 256,
    AHEAD_BYTES = 4096, /* the CPU's own prefetching does not keep up with the filter */
    AHEAD_CELLS = 16,
    BATCH_WORDS = 128,    /* few enough that the prefetches last while they are looked up */
    FRAGILE_WORDS = 8192, /* for each system call */
};

enum { UNWATCHED, WATCHED };

/* All of it is full of addresses, so it lies in mappings of our own, which are not sifted. */
static struct {
    struct buffers {
        uintptr_t guesses[BATCH_WORDS + STEP_BYTES / sizeof(uintptr_t) + MDN_FILTER_SPILL];
        uintptr_t copy[FRAGILE_WORDS];
    } * buffers;
    size_t guess_count;
    struct mdn_array pages;    /* a byte for each */
    struct mdn_array large;    /* of the watched large blocks' starts, in order */
    struct mdn_array dangling; /* of cells' starts: those that are still to be sifted */
    void (*sift_words)(struct mdn_range range);
    struct mdn_sifted result;
} sift;

static void hold(uintptr_t start, uint8_t *state)
{
    mdn_store(state, MDN_CELL_DANGLING);
    sift.result.is_whole &= mdn_array_push(&sift.dangling, &start, sizeof start);
}

MDN_SLOW static void hold_cell(uintptr_t word)
{
    const struct mdn_page *page = mdn_page_at(word);
    /* The address map has only the first page of a large block. */
    if (page->tag != MDN_TAG_MALLOC) {
        size_t above = mdn_array_search(&sift.large, sizeof word, word + 1);
        page = mdn_page_at(((const uintptr_t *)sift.large.items)[above - 1]);
    }
    size_t index = mdn_page_place(page, word).index;
    if (mdn_load(page->states + index) == MDN_CELL_QUARANTINED)
        hold(mdn_span_cell(mdn_page_span(page), index), page->states + index);
}

MDN_SLOW static void look_up_guesses(size_t count)
{
    uintptr_t *guesses = sift.buffers->guesses, *end = guesses, base = mdn_map.base;
    const uint8_t *is_watched = sift.pages.items;
    const struct mdn_page *pages = mdn_map.pages;
#pragma GCC unroll 4
    for (const uintptr_t *at = guesses, *last = at + count; at < last; at++) {
        uintptr_t word = *end = *at;
        end += is_watched[(word - base) >> MDN_PAGE_SHIFT];
    }
    sift.guess_count = 0;
    for (const uintptr_t *at = guesses; at < end; at++) {
        const struct mdn_page *page = &pages[(*at - base) >> MDN_PAGE_SHIFT];
        if (mdn_unlikely(page->tag != MDN_TAG_MALLOC ||
                         mdn_load(page->states + mdn_page_place(page, *at).index) ==
                             MDN_CELL_QUARANTINED))
            hold_cell(*at);
    }
}

/* A word may have a tag in the bits that no address of the heap uses. */
static uintptr_t address_mask(void)
{
    enum { LEAST_BITS = 47 };
    return ((uintptr_t)2 << mdn_max(mdn_log2(mdn_map.base + mdn_map.bytes), LEAST_BITS - 1)) - 1;
}

MDN_FAST void sift_words(struct mdn_range range, mdn_filter *filter)
{
    struct mdn_sieve sieve = {.base = mdn_map.base,
                              .bytes = sift.pages.count << MDN_PAGE_SHIFT,
                              .has_tags = true,
                              .address_mask = address_mask()};
    uintptr_t *guesses = sift.buffers->guesses;
    uintptr_t *end = guesses + sift.guess_count;
    size_t ahead_bytes = range.end - range.start < STEP_BYTES ? 0 : AHEAD_BYTES;
    for (uintptr_t at = range.start; at < range.end; at += STEP_BYTES) {
#pragma GCC unroll 4
        for (size_t line = 0; line < STEP_BYTES && ahead_bytes; line += MDN_CACHE_LINE_BYTES)
            __builtin_prefetch((const void *)(at + ahead_bytes + line));
        /* A constant length unrolls the filter. */
        end = mdn_likely(range.end - at >= STEP_BYTES) ? filter(end, at, STEP_BYTES, sieve)
                                                       : filter(end, at, range.end - at, sieve);
        if (end >= guesses + BATCH_WORDS) {
            look_up_guesses((size_t)(end - guesses));
            end = guesses;
        }
    }
    sift.guess_count = (size_t)(end - guesses);
}

/* NOLINTBEGIN(bugprone-macro-parentheses): an attribute cannot have them. */
#define DEFINE_SIFTER(name, attribute, is_usable)                                                  \
    static attribute void sift_words_##name(struct mdn_range range)                                \
    {                                                                                              \
        sift_words(range, mdn_filter_##name);                                                      \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

MDN_VECTOR_FILTERS(DEFINE_SIFTER)
DEFINE_SIFTER(plain, , true)

static void choose_filter(const char *wanted)
{
#define OFFER(name, attribute, is_usable)                                                          \
    if (!sift.sift_words && (!strcmp(wanted, "best") || !strcmp(wanted, #name)) && (is_usable))    \
        sift.sift_words = sift_words_##name;
    MDN_VECTOR_FILTERS(OFFER)
    if (!sift.sift_words)
        sift.sift_words = sift_words_plain;
}

bool mdn_sift_begin(void)
{
    mdn_assert_stopped();
    size_t pages = mdn_page_number(mdn_heap_range().end);
    choose_filter(mdn_settings.gc_scan);
    if (!mdn_os_map_once((void **)&sift.buffers, sizeof *sift.buffers) ||
        !mdn_array_reserve(&sift.pages, pages, 1))
        return false;
    memset(sift.pages.items, UNWATCHED, pages);
    sift.pages.count = pages;
    sift.large.count = sift.dangling.count = 0;
    sift.result = (struct mdn_sifted){.is_whole = true};
    return true;
}

void mdn_sift_watch(struct mdn_span *span)
{
    if (span->size_class == MDN_CLASS_LARGE &&
        !mdn_array_push(&sift.large, &span->start, sizeof span->start))
        sift.result.is_whole = false;
    else
        memset((uint8_t *)sift.pages.items + mdn_page_number(span->start), WATCHED, span->pages);
}

bool mdn_sift_is_watched(const struct mdn_span *span)
{
    return ((const uint8_t *)sift.pages.items)[mdn_page_number(span->start)];
}

void mdn_sift_words(struct mdn_range range)
{
    sift.result.read_bytes += range.end - range.start;
    sift.sift_words(range);
}

void mdn_sift_fragile(struct mdn_range range)
{
    struct mdn_root_reader reader = {
        .rest = range, .fragile = true, .copy = sift.buffers->copy, .most_words = FRAGILE_WORDS};
    while (mdn_root_read(&reader))
        mdn_sift_words(
            (struct mdn_range){(uintptr_t)reader.words, (uintptr_t)(reader.words + reader.count)});
}

bool mdn_sift_next_dangling(struct mdn_range *cell)
{
    if (!sift.dangling.count)
        look_up_guesses(sift.guess_count);
    if (!sift.dangling.count)
        return false;
    const uintptr_t *starts = sift.dangling.items, start = starts[--sift.dangling.count];
    __builtin_prefetch((const void *)starts[mdn_excess(sift.dangling.count, AHEAD_CELLS)]);
    *cell = (struct mdn_range){start, start + mdn_page_span(mdn_page_at(start))->cell_bytes};
    return true;
}

struct mdn_sifted mdn_sift_end(void)
{
    mdn_assert(!sift.guess_count && !sift.dangling.count);
    if (sift.dangling.capacity_bytes > MDN_MIB)
        mdn_array_destroy(&sift.dangling);
    return sift.result;
}
