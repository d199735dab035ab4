#include "check/unset/judge.h"

#include "check/unset/pending.h"

enum {
    PROOF_BYTES = 4,
    LOOK_AHEAD_BYTES = 256,
    OBJECT_REACH_BYTES = 256,
    PLAIN_FRAMES_REACH_BYTES = 1 << 20,
};

/* Bytes in a row that seem unset, within one chunk. */
struct run {
    uintptr_t start;
    uint8_t *shadow;
    size_t bytes;
};

/* Whether a load has been seen to read a word that plain code wrote alone, by its address. */
static bool *reads_lone_words(uintptr_t pc)
{
    static bool loads[1 << 16];
    return &loads[(pc ^ pc >> 16) % MDN_COUNT(loads)];
}

static bool is_proof(struct run run)
{
    size_t telling = 0;
    for (size_t i = 0; i < run.bytes && telling < PROOF_BYTES; i++) {
        uint8_t value = ((const volatile uint8_t *)run.start)[i];
        telling += value > 1 && value != UINT8_MAX; /* anybody might write those */
    }
    return telling == PROOF_BYTES;
}

static bool was_handed_to_plain_code(uintptr_t address, uint32_t reach_bytes)
{
    bool found = false;
    for (size_t call = 0; call < MDN_HANDED_CALLS; call++)
        for (size_t i = 0; i < MDN_HANDED_ARGUMENTS; i++)
            found |= (uint32_t)address - mdn_unset_thread.handed[call][i] < reach_bytes;
    return found;
}

/* Frames of plain code lie on the shadow that checked frames have left behind. */
static bool may_be_in_plain_frame(uintptr_t address, const struct mdn_origin *caller)
{
    const struct mdn_context *context = mdn_context_of(caller);
    return address - (context ? context->first_frame : caller->fp) < PLAIN_FRAMES_REACH_BYTES;
}

static bool is_in_doubt(struct run run, const struct mdn_origin *caller)
{
    struct mdn_word first = mdn_word_at(run.start, run.shadow);
    struct mdn_word last = mdn_word_at(run.start + run.bytes - 1, run.shadow + run.bytes - 1);
    uint32_t origin = *mdn_word_origin(first);
    /* With no origin, it is what the optimiser put in padding: often zero. */
    if (!(origin & MDN_ORIGIN_SOURCE) || origin & MDN_ORIGIN_FOREIGN ||
        *reads_lone_words(caller->pc) || mdn_word_borders_foreign(first, -1) ||
        mdn_word_borders_foreign(last, 1) || may_be_in_plain_frame(run.start, caller))
        return true;
    /* A computed value is a likelier one for plain code to write than the pattern is. */
    if (!was_handed_to_plain_code(run.start, origin & MDN_ORIGIN_WITNESSED ? OBJECT_REACH_BYTES
                                                                           : MDN_WORD_BYTES))
        return false;
    *mdn_word_origin(first) |= MDN_ORIGIN_FOREIGN; /* that call will soon be forgotten */
    return true;
}

/* Says whether any of it had changed. It goes on through the rest of what was written, so that
   the loads which follow need not come here. */
MDN_FAST bool settle(struct run range)
{
    bool any = false, last = false;
    struct mdn_word word = mdn_word_at(range.start, range.shadow);
    for (; word.address < range.start + range.bytes; word = mdn_word_step(word, 1))
        any |= last = mdn_word_settle(word, UINT32_MAX);
    for (; last && word.address % LOOK_AHEAD_BYTES; word = mdn_word_step(word, 1))
        last = mdn_word_settle(word, UINT32_MAX);
    return any;
}

/* The first run that begins at an offset of a range, or later. It is empty if there is none. */
MDN_FAST struct run next_run(struct run range, size_t offset)
{
    offset += mdn_shadow_clean_bytes(range.shadow + offset, range.bytes - offset);
    struct run run = {range.start + offset, range.shadow + offset, 0};
    while (offset + run.bytes < range.bytes && run.shadow[run.bytes])
        run.bytes++;
    return run;
}

uintptr_t mdn_judge_range(uintptr_t start, size_t bytes, const struct mdn_origin *caller)
{
    for (size_t part; bytes; start += part, bytes -= part) {
        part = mdn_chunk_part(start, bytes);
        struct run range = {start, mdn_shadow_find(start), part};
        if (!range.shadow)
            return 0;
        if (mdn_shadow_clean_bytes(range.shadow, part) == part)
            continue;
        settle(range);
        for (struct run run = next_run(range, 0); run.bytes;
             run = next_run(range, run.start + run.bytes - start))
            if (is_proof(run) || (caller && !is_in_doubt(run, caller)))
                return run.start;
    }
    return 0;
}

struct places {
    const void *shadow, *origin;
};

/* Wider than any load, and than any argument that is passed by value. */
enum { SPARE_BYTES = 1 << 16 };

static struct places set_value(void)
{
    static _Alignas(64) char zeros[SPARE_BYTES];
    return (struct places){zeros, zeros};
}

struct places mdn_judge_load(uintptr_t start, size_t bytes) __asm__(MDN_UNSET_NAME(load));
struct places mdn_judge_load(uintptr_t start, size_t bytes)
{
    struct run load = {start, mdn_shadow_of(start), bytes};
    if (!load.shadow || mdn_chunk_part(start, bytes) < bytes)
        return set_value();
    struct mdn_origin caller = mdn_origin_of_caller();
    struct mdn_word word = mdn_word_at(start, load.shadow);
    mdn_pending_flush(&caller);
    if (settle(load) && !mdn_word_borders_foreign(word, -1) && !mdn_word_borders_foreign(word, 1))
        *reads_lone_words(caller.pc) = true;
    struct run run = next_run(load, 0);
    if (!run.bytes)
        return (struct places){load.shadow, mdn_word_origin(word)};
    /* A part of a load is no proof, since the program may go on to use a single byte of it. */
    if (!(run.bytes == bytes && is_proof(run)) && bytes <= SPARE_BYTES)
        for (struct run part = run; part.bytes;
             part = next_run(load, part.start + part.bytes - start))
            if (is_in_doubt(part, &caller))
                return set_value();
    return (struct places){load.shadow, mdn_origin_slot(run.start, run.shadow)};
}

/* A store comes here only if its chunk has no planes. */
struct places mdn_place_store(uintptr_t start) __asm__(MDN_UNSET_NAME(store));
struct places mdn_place_store(uintptr_t start)
{
    static _Alignas(64) char ignored[SPARE_BYTES];
    uint8_t *shadow = mdn_shadow_of(start);
    return shadow ? (struct places){shadow, mdn_word_origin(mdn_word_at(start, shadow))}
                  : (struct places){ignored, ignored};
}
