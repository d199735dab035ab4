/* The marker's hot loops.

   Cells are taken from the stack a batch at a time, and go through two loops. The first filters
   their words down to guesses, those that lie in the heap. The second looks each guess up, marks
   its cell, prefetches it and pushes it. Neither has a branch that depends on the shape of the
   graph, bar "already marked", so the CPU keeps many cache misses in flight, and a cell has
   arrived by the time that its batch comes round. */
#include <string.h>

#include "heap/size_class.h"
#include "mark/marker.h"
#include "os/filter.h"
#include "os/print.h"
#include "os/settings.h"

enum {
    BATCH_CELLS = 64,
    NARROW_DEPTH = 4,
    SHORT_BYTES = 32, /* one vector */
    BATCHES_PER_POLL = 4,
    BATCHES_PER_TRIAL = 32,
};

/* By tag: how many bytes the top of the stack advances for a newly marked cell. A leaf's entry is
   written and then overwritten, which saves a branch. */
enum { STEP_LEAF = 0, STEP_SCAN = sizeof(struct mdn_work), STEP_UNUSUAL = -1 };

MDN_FAST const struct mdn_page *page_of(uintptr_t biased_pages, uintptr_t word)
{
    return (const struct mdn_page *)(biased_pages +
                                     (word >> MDN_PAGE_SHIFT) * sizeof(struct mdn_page));
}

/* The map's address as if the heap began at 0, which saves a subtraction. */
MDN_FAST uintptr_t biased_pages(void)
{
    return (uintptr_t)mdn_map.pages - (mdn_map.base >> MDN_PAGE_SHIFT) * sizeof(struct mdn_page);
}

/* Every case, one word at a time. The stack has room. */
MDN_SLOW static struct mdn_work *mark_any(struct mdn_marker *marker, struct mdn_work *top,
                                          uintptr_t word, bool allow_interior)
{
    const struct mdn_page *page = mdn_page_at(word);
    unsigned tag = mdn_load_acquire(&page->tag), how = marker->trace->actions[tag] & MDN_TRACE_HOW;
    if (how == MDN_TRACE_IGNORE) {
        if (tag <= MDN_TAG_EXTENT && marker->blacklist_count < MDN_MOST_BLACKLISTED)
            marker->blacklist[marker->blacklist_count++] = word;
        return top;
    }
    size_t index = mdn_page_place(page, word).index;
    uint8_t *state = page->states + index, before = mdn_load(state);
    if (!(before & MDN_CELL_LIVE))
        return top;
    const struct mdn_span *span = mdn_page_span(page);
    uintptr_t start = mdn_span_cell(span, index);
    if (!allow_interior && !mdn_trace_holds_by(marker->trace, page, word - start))
        return top;
    if (marker->role != MDN_MARKER_AHEAD)
        mdn_cell_mark(state, before);
    else if (!mdn_cell_mark_shared(state, before))
        return top;
    marker->counted_bytes += span->cell_bytes;
    if (how == MDN_TRACE_LEAF)
        return top;
    __builtin_prefetch((const void *)start);
    mdn_assert(word - start < span->cell_bytes && top < marker->full + MDN_STACK_SLACK);
    *top++ = mdn_work_make(how == MDN_TRACE_CUSTOM ? MDN_WORK_CUSTOM : MDN_WORK_WORDS, start,
                           span->cell_bytes);
    return top;
}

/* The same for the usual cases. */
MDN_FAST struct mdn_work *mark(struct mdn_marker *marker, const int8_t *steps, uintptr_t pages,
                               struct mdn_work *top, uintptr_t word, bool deferring)
{
    const struct mdn_page *page = page_of(pages, word);
    /* Acquire: beside the program, the span may be new. */
    intptr_t step = (intptr_t)steps[mdn_load_acquire(&page->tag)];
    if (mdn_unlikely(step < 0))
        return mark_any(marker, top, word, false);
    struct mdn_place place = mdn_page_place(page, word);
    uint8_t *state = page->states + place.index, before = mdn_load(state);
    if (!(before & MDN_CELL_LIVE))
        return top;
    size_t bytes = page->cell_bytes;
    if (mdn_unlikely(!place.is_start)) {
        if (page->size_class == MDN_CLASS_LARGE)
            return mark_any(marker, top, word, false);
        size_t offset = ((uint32_t)word - page->start_low) - (size_t)(state - page->states) * bytes;
        if (!mdn_trace_holds_by(marker->trace, page, offset))
            return top;
        word -= offset;
    }
    if (deferring && step && word - marker->near >= MDN_NEAR_BYTES && before == MDN_CELL_LIVE &&
        word < marker->deferring_end) {
        size_t span_offset = word - ((uint32_t)word - page->start_low) - mdn_map.base;
        mdn_assert(span_offset >> MDN_REGION_SHIFT < marker->marking->pending_regions.count);
        ((uint8_t *)marker->regions.items)[span_offset >> MDN_REGION_SHIFT] = true;
        marker->deferred++;
        mdn_cell_defer(state, before);
        return top;
    }
    mdn_assert(top < marker->full + MDN_STACK_SLACK);
    top->start = word;
    mdn_cell_mark(state, before);
    top->kind_and_bytes = bytes;
    /* A leaf is never read, so prefetch something cached instead. NULL would cost a page walk. */
    __builtin_prefetch(step ? (const void *)word : top);
    return (struct mdn_work *)((char *)top + step);
}

MDN_FAST void mark_each(struct mdn_marker *marker, const int8_t *steps, const uintptr_t *guess,
                        const uintptr_t *end, bool deferring)
{
    mdn_assert(guess <= end && end - guess <= MDN_STACK_SLACK);
    struct mdn_work *top = marker->top;
    for (uintptr_t pages = biased_pages(); guess < end; guess++)
        top = mark(marker, steps, pages, top, *guess, deferring);
    marker->top = top;
}

/* These two are out of line, so that their loops spill no registers. */

MDN_SLOW static void mark_guesses(struct mdn_marker *marker, const int8_t *steps,
                                  const uintptr_t *guesses, const uintptr_t *end)
{
    mark_each(marker, steps, guesses, end, false);
}

MDN_SLOW static void mark_or_defer_guesses(struct mdn_marker *marker, const int8_t *steps,
                                           const uintptr_t *guesses, const uintptr_t *end)
{
    mark_each(marker, steps, guesses, end, true);
}

MDN_FAST void mark_slice(struct mdn_marker *marker, const int8_t *steps, const uintptr_t *guesses,
                         const uintptr_t *end)
{
    (marker->deferring ? mark_or_defer_guesses : mark_guesses)(marker, steps, guesses, end);
}

/* Scattered guesses have state bytes that miss the cache, or lie in another marker's. It must
   be inline: GCC takes a function that only prefetches to have no effect, and drops its calls. */
MDN_FAST void prefetch_states(const uintptr_t *guess, const uintptr_t *end)
{
    for (uintptr_t pages = biased_pages(); guess < end; guess++) {
        const struct mdn_page *page = page_of(pages, *guess);
        __builtin_prefetch(
            (const void *)((uintptr_t)page->states + mdn_page_place(page, *guess).index));
    }
}

/* By a sample of the guesses. All the states of a heap too small for regions fit the cache. */
static bool are_scattered(const struct mdn_marker *marker, const uintptr_t *end)
{
    enum { SAMPLES = 4, LEAST_GUESSES = 32 };
    const uintptr_t *guesses = marker->guesses;
    if (end - guesses < LEAST_GUESSES || !marker->marking ||
        !marker->marking->pending_regions.count)
        return false;
    unsigned far = 0;
    for (size_t i = 0; i < SAMPLES; i++)
        far += guesses[7 * i] - guesses[7 * i + 2] + MDN_PAGE_BYTES > 2 * MDN_PAGE_BYTES;
    return far >= (marker->deferring ? SAMPLES / 2 : SAMPLES);
}

/* Cells in solid spans are marked already, and this table is far smaller than their states. */
static const uintptr_t *drop_solid(struct mdn_marker *marker, const uintptr_t *end)
{
    const struct mdn_array *table = &marker->marking->solid_pages;
    const bool *is_solid = table->items;
    uintptr_t *kept = marker->guesses, base = mdn_map.base;
    size_t last = table->count - 1;
    for (const uintptr_t *guess = kept; guess < end; guess++) {
        uintptr_t word = *kept = *guess;
        kept += !is_solid[mdn_min((word - base) >> MDN_PAGE_SHIFT, last)];
    }
    return kept;
}

/* A slice at a time, since a CPU drops the prefetches that it has no room for. */
static void mark_scattered(struct mdn_marker *marker, const int8_t *steps, const uintptr_t *end)
{
    enum { SLICE = 24 };
    const uintptr_t *guess = marker->guesses, *fetched = guess;
    for (size_t count; (count = mdn_min((size_t)(end - guess), SLICE)); guess += count) {
        const uintptr_t *ahead = guess + mdn_min((size_t)(end - guess), 2 * SLICE);
        prefetch_states(fetched, ahead);
        fetched = ahead;
        mark_slice(marker, steps, guess, guess + count);
    }
}

static void mark_batch(struct mdn_marker *marker, const int8_t *steps, const uintptr_t *end)
{
    if (are_scattered(marker, end)) {
        if (marker->marking->solid_pages.count && !marker->excuses)
            end = drop_solid(marker, end);
        mark_scattered(marker, steps, end);
    } else {
        mark_slice(marker, steps, marker->guesses, end);
    }
    if (mdn_unlikely(marker->excuses))
        mdn_excuses_note_unmarked(marker, marker->guesses, end);
}

/* A list that was built in one go has its cells at even steps. Guessing the next one's address,
   and only checking the guess, takes the chain of loads out of the loop. This scans the cell on top
   of the stack, and those that follow it so in its span. The last of them is left on top. */
MDN_SLOW static void follow_stride(struct mdn_marker *marker, const int8_t *steps, ptrdiff_t stride)
{
    struct mdn_work *top = marker->top - 1;
    const struct mdn_work *crowded = top + MDN_STACK_SLACK / 2;
    uintptr_t start = top->start, pages = biased_pages(), base = mdn_map.base;
    size_t bytes = top->kind_and_bytes, limit = mdn_map.bytes, link = 0;
    struct mdn_cell cell = mdn_cell_at(start);
    while (link < bytes && mdn_load((uintptr_t *)(start + link)) != start + (size_t)stride)
        link += sizeof start;
    if (link == bytes || stride % (ptrdiff_t)bytes)
        return;
    const uint8_t *states = mdn_span_states(cell.span);
    size_t index = (size_t)(cell.state - states), count = cell.span->cell_count;
    for (size_t step = (size_t)(stride / (ptrdiff_t)bytes); (index += step) < count;) {
        uintptr_t next = start + (size_t)stride, guess = next;
        mdn_keep(guess);
        if (mdn_load((uintptr_t *)(start + link)) != guess || top >= crowded ||
            mdn_load(&states[index]) != MDN_CELL_LIVE)
            break;
        mdn_cell_mark((uint8_t *)&states[index], MDN_CELL_LIVE);
        __builtin_prefetch((const char *)next + 32 * stride);
        for (size_t at = 0; at < bytes; at += 2 * sizeof start) {
            uintptr_t one = mdn_load((uintptr_t *)(start + at));
            uintptr_t other = mdn_load((uintptr_t *)(start + at) + 1);
            if (one - base < limit && one != guess)
                top = mark(marker, steps, pages, top, one, false);
            if (other - base < limit && other != guess)
                top = mark(marker, steps, pages, top, other, false);
        }
        start = next;
    }
    *top++ = mdn_work_make(MDN_WORK_WORDS, start, bytes);
    marker->top = top;
}

/* A linked list never fills a batch. One cell at a time, with ordinary branches, lets the CPU
   speculate its way along it. Gives the step between the last few cells, if that was even. */
MDN_SLOW static ptrdiff_t follow_narrow(struct mdn_marker *marker, const int8_t *steps,
                                        size_t most_cells)
{
    enum { EVEN_STEPS = 4 };
    struct mdn_work *top = marker->top, *bottom = mdn_marker_bottom(marker);
    const struct mdn_work *wide = bottom + mdn_max(NARROW_DEPTH, mdn_marker_depth(marker) + 2);
    uintptr_t pages = biased_pages(), base = mdn_map.base, last = 0, stride = 0;
    size_t limit = mdn_map.bytes, even_steps = 0;
    while (top > bottom && top < wide && most_cells-- &&
           mdn_work_is_words(top[-1], 2 * SHORT_BYTES)) {
        uintptr_t start = top[-1].start;
        even_steps = start - last == stride ? even_steps + 1 : 0;
        stride = start - last;
        last = start;
        if (even_steps == EVEN_STEPS)
            break;
        top--;
        const uintptr_t *at = (const uintptr_t *)start,
                        *end = (const uintptr_t *)(start + top->kind_and_bytes);
        do {
            uintptr_t word = mdn_load(at);
            if (word - base < limit)
                top = mark(marker, steps, pages, top, word, false);
        } while (++at < end);
    }
    marker->top = top;
    return even_steps == EVEN_STEPS ? (ptrdiff_t)stride : 0;
}

/* Several lists are faster in a batch, unless their cells lie evenly. False if they do not. */
static bool follow_list(struct mdn_marker *marker, const int8_t *steps)
{
    enum { TRIAL_CELLS = 8, MOST_CELLS = 128 };
    mdn_marker_check_room(marker);
    ptrdiff_t stride = follow_narrow(
        marker, steps, mdn_marker_depth(marker) < NARROW_DEPTH ? MOST_CELLS : TRIAL_CELLS);
    if (!stride)
        return false;
    /* What is on top may be the end of a root, or of a long cell. */
    struct mdn_work work = marker->top[-1];
    const struct mdn_page *page = mdn_page_find(work.start);
    if (page && steps[page->tag] == STEP_SCAN && page->cell_bytes == work.kind_and_bytes &&
        mdn_page_place(page, work.start).is_start) {
        follow_stride(marker, steps, stride);
    }
    return marker->top[-1].start != work.start;
}

MDN_FAST struct mdn_sieve heap_sieve(void)
{
    return (struct mdn_sieve){.base = mdn_map.base, .bytes = mdn_map.bytes};
}

/* Returns the first piece of long work. The rest is pushed in halves, which helpers can share. */
static struct mdn_range split(struct mdn_marker *marker, struct mdn_work work, size_t piece_bytes)
{
    size_t bytes = mdn_work_bytes(work);
    for (size_t half; bytes > piece_bytes; bytes = half) {
        half = mdn_align_up(bytes / 2, piece_bytes);
        mdn_marker_push(marker,
                        mdn_work_make(mdn_work_kind(work), work.start + half, bytes - half));
    }
    return (struct mdn_range){work.start, work.start + bytes};
}

MDN_FAST void scan_solid(struct mdn_marker *marker, const int8_t *steps, struct mdn_range words,
                         mdn_filter *filter)
{
    enum { STEP_BYTES = MDN_STACK_SLACK / 2 * sizeof(uintptr_t) };
    struct mdn_range solid = mdn_solid_range_around(marker->marking, words.start);
    mdn_assert(words.end <= solid.end && (words.end - words.start) % STEP_BYTES == 0);
    struct mdn_sieve sieve = {.base = mdn_map.base,
                              .bytes = mdn_map.bytes,
                              .has_hole = true,
                              .hole = solid.start,
                              .hole_bytes = solid.end - solid.start};
    mdn_regions_note_width(marker, (solid.end - solid.start) / sizeof(uintptr_t));
    for (uintptr_t at = words.start; at < words.end; at += STEP_BYTES) {
        uintptr_t *end = marker->guesses;
        for (uintptr_t line = at; line < at + STEP_BYTES; line += 2 * MDN_CACHE_LINE_BYTES) {
            __builtin_prefetch((const char *)line + STEP_BYTES);
            __builtin_prefetch((const char *)line + STEP_BYTES + MDN_CACHE_LINE_BYTES);
            end = filter(end, line, 2 * MDN_CACHE_LINE_BYTES, sieve);
        }
        mdn_marker_check_room(marker);
        mark_batch(marker, steps, end);
    }
    mdn_team_poll(marker);
}

/* For what was too long for a batch. */
MDN_FAST void open_long(struct mdn_marker *marker, const int8_t *steps, struct mdn_work work,
                        mdn_filter *filter)
{
    enum mdn_work_kind kind = mdn_work_kind(work);
    if (kind == MDN_WORK_WORDS) {
        mdn_regions_note_width(marker, mdn_work_bytes(work) / sizeof(uintptr_t));
        struct mdn_range piece = split(marker, work, MDN_CHUNK_BYTES);
        mdn_marker_push(marker, mdn_work_make(kind, piece.start, piece.end - piece.start));
    } else if (kind == MDN_WORK_SOLID) {
        scan_solid(marker, steps, split(marker, work, 2 * MDN_PAGE_BYTES), filter);
    } else {
        mdn_assert(kind == MDN_WORK_REGIONS || kind == MDN_WORK_DENSE_REGIONS);
        mdn_regions_take_up(marker, split(marker, work, MDN_REGION_BYTES).start,
                            kind == MDN_WORK_DENSE_REGIONS);
    }
}

struct batch {
    uintptr_t *guesses_end;
    size_t custom_count;
    struct mdn_work customs[BATCH_CELLS];
};

/* Cells that a pass has taken up were not prefetched as they were pushed. */
MDN_FAST void prefetch_next_batch(const struct mdn_marker *marker)
{
    const struct mdn_work *work = marker->top - mdn_min(mdn_marker_depth(marker), BATCH_CELLS);
    for (; work < marker->top; work++)
        __builtin_prefetch((const void *)work->start);
}

/* Takes a batch off the stack, oldest first since those were prefetched first. What is too long,
   or does not fit, stays: the result says whether any did. */
MDN_FAST bool take_batch(struct mdn_marker *marker, struct batch *batch, mdn_filter *filter)
{
    enum {
        RESERVE_WORDS =
            (BATCH_CELLS * SHORT_BYTES + MDN_CHUNK_BYTES) / sizeof(uintptr_t) + MDN_FILTER_SPILL
    };
    const struct mdn_work *top = marker->top;
    struct mdn_work *first = marker->top - mdn_min(mdn_marker_depth(marker), BATCH_CELLS),
                    *kept = first;
    uintptr_t *guesses = marker->guesses;
    const uintptr_t *nearly_full = guesses + MDN_COUNT(marker->guesses) - RESERVE_WORDS;
    struct mdn_sieve sieve = heap_sieve();
    batch->custom_count = 0;
    for (const struct mdn_work *work = first; work < top; work++) {
        size_t bytes = work->kind_and_bytes;
        /* Two branches, so that the compiler can drop the filter's loop from the first. */
        if (mdn_likely(mdn_work_is_words(*work, SHORT_BYTES))) // NOLINT(bugprone-branch-clone)
            guesses = filter(guesses, work->start, bytes, sieve);
        else if (mdn_work_is_words(*work, MDN_CHUNK_BYTES) && guesses <= nearly_full)
            guesses = filter(guesses, work->start, bytes, sieve);
        else if (mdn_work_kind(*work) >= MDN_WORK_CUSTOM) /* the sign bit */
            batch->customs[batch->custom_count++] = *work;
        else
            *kept++ = *work;
    }
    mdn_assert(guesses + MDN_FILTER_SPILL <= marker->guesses + MDN_COUNT(marker->guesses));
    marker->top = kept;
    batch->guesses_end = guesses;
    return kept != first;
}

/* While bytes are counted every cell is unusual, so that the usual path need not count. */
MDN_FAST void list_steps(const struct mdn_marker *marker, int8_t steps[MDN_TAG_COUNT])
{
    const struct mdn_trace *trace = marker->trace;
    if (marker->marking && marker->marking->is_counting) {
        memset(steps, STEP_UNUSUAL, MDN_TAG_COUNT);
        return;
    }
    for (size_t tag = 0; tag < MDN_TAG_COUNT; tag++) {
        int8_t how = trace->actions[tag] & MDN_TRACE_HOW;
        steps[tag] = how == MDN_TRACE_SCAN   ? STEP_SCAN
                     : how == MDN_TRACE_LEAF ? STEP_LEAF
                                             : STEP_UNUSUAL;
    }
}

MDN_FAST void scan_until_empty(struct mdn_marker *marker, mdn_filter *filter)
{
    struct batch batch;
    int8_t steps[MDN_TAG_COUNT];
    list_steps(marker, steps);
    for (size_t batches = 1, next_trial = 0; mdn_marker_depth(marker); batches++) {
        if (batches % BATCHES_PER_POLL == 0) {
            mdn_regions_note_width(marker, mdn_marker_depth(marker));
            mdn_team_poll(marker);
            if (marker->role == MDN_MARKER_AHEAD && marker->must_yield())
                return;
        }
        if (mdn_marker_depth(marker) < (batches >= next_trial ? BATCH_CELLS / 2 : NARROW_DEPTH) &&
            mdn_work_is_words(marker->top[-1], 2 * SHORT_BYTES) && !marker->excuses) {
            next_trial = follow_list(marker, steps) ? 0 : batches + BATCHES_PER_TRIAL;
            continue;
        }
        /* Something long is opened only when there is little else, or the stack would swell. */
        bool opening = take_batch(marker, &batch, filter) &&
                       batch.guesses_end - marker->guesses < BATCH_CELLS / 2;
        struct mdn_work next = opening ? *--marker->top : (struct mdn_work){0};
        if (marker->deferring)
            prefetch_next_batch(marker);
        mdn_marker_check_room(marker);
        mark_batch(marker, steps, batch.guesses_end);
        if (opening)
            open_long(marker, steps, next, filter);
        for (const struct mdn_work *work = batch.customs; work < batch.customs + batch.custom_count;
             work++)
            mdn_marker_call_tracer(marker, work->start, mdn_work_bytes(*work));
    }
}

MDN_FAST void scan_range(struct mdn_marker *marker, struct mdn_range range, bool allow_interior,
                         mdn_filter *filter)
{
    uintptr_t guesses[MDN_CHUNK_BYTES / sizeof(uintptr_t) + MDN_FILTER_SPILL];
    for (size_t bytes; range.start < range.end; range.start += bytes) {
        bytes = mdn_min(range.end - range.start, MDN_CHUNK_BYTES);
        const uintptr_t *end = filter(guesses, range.start, bytes, heap_sieve());
        mdn_marker_check_room(marker);
        for (const uintptr_t *guess = guesses; guess < end; guess++)
            marker->top = mark_any(marker, marker->top, *guess, allow_interior);
        if (mdn_unlikely(marker->excuses))
            mdn_excuses_note_unmarked(marker, guesses, end);
    }
}

MDN_FAST bool mark_into_queue(struct mdn_marker *marker, const int8_t *steps, const uintptr_t *end)
{
    if (mdn_unlikely(marker->top >= marker->full) && !mdn_path_grow_queue(marker))
        return false;
    mark_guesses(marker, steps, marker->guesses, end);
    return true;
}

/* A batch is some short cells, or one long one. */
MDN_FAST size_t scan_breadth_first(struct mdn_marker *marker, const uint8_t *goal,
                                   mdn_filter *filter)
{
    const uintptr_t *nearly_full = marker->guesses + MDN_COUNT(marker->guesses) -
                                   MDN_CHUNK_BYTES / sizeof(uintptr_t) - MDN_FILTER_SPILL;
    struct mdn_sieve sieve = heap_sieve();
    int8_t steps[MDN_TAG_COUNT];
    list_steps(marker, steps);
    size_t next = 0;
    for (size_t length; next < (length = mdn_marker_depth(marker)) && !(*goal & MDN_CELL_MARKED);) {
        struct mdn_work *queue = mdn_marker_bottom(marker);
        mdn_assert(mdn_work_kind(queue[next]) == MDN_WORK_WORDS);
        uintptr_t start = queue[next].start, *guesses = marker->guesses;
        size_t bytes = queue[next].kind_and_bytes;
        for (size_t end = mdn_min(length, next + BATCH_CELLS);
             next < end && mdn_work_is_words(queue[next], MDN_CHUNK_BYTES) &&
             guesses <= nearly_full;
             next++) {
            __builtin_prefetch((const void *)queue[mdn_min(next + BATCH_CELLS, length - 1)].start);
            guesses = filter(guesses, queue[next].start, queue[next].kind_and_bytes, sieve);
            queue[next].queue_length = length;
        }
        if (bytes > MDN_CHUNK_BYTES) {
            queue[next++].queue_length = length;
            for (; bytes > MDN_CHUNK_BYTES; start += MDN_CHUNK_BYTES, bytes -= MDN_CHUNK_BYTES)
                if (!mark_into_queue(marker, steps, filter(guesses, start, MDN_CHUNK_BYTES, sieve)))
                    return next;
            guesses = filter(guesses, start, bytes, sieve);
        }
        if (!mark_into_queue(marker, steps, guesses))
            break;
    }
    return next;
}

/* These loops are compiled once for each filter. */

struct scanner {
    void (*range)(struct mdn_marker *marker, struct mdn_range range, bool allow_interior);
    void (*until_empty)(struct mdn_marker *marker);
    size_t (*breadth_first)(struct mdn_marker *marker, const uint8_t *goal);
};

/* NOLINTBEGIN(bugprone-macro-parentheses): an attribute cannot have them. */
#define DEFINE_SCANNER(name, attribute, is_usable)                                                 \
    static attribute void range_##name(struct mdn_marker *marker, struct mdn_range range,          \
                                       bool allow_interior)                                        \
    {                                                                                              \
        scan_range(marker, range, allow_interior, mdn_filter_##name);                              \
    }                                                                                              \
    static attribute void until_empty_##name(struct mdn_marker *marker)                            \
    {                                                                                              \
        scan_until_empty(marker, mdn_filter_##name);                                               \
    }                                                                                              \
    static attribute size_t breadth_first_##name(struct mdn_marker *marker, const uint8_t *goal)   \
    {                                                                                              \
        return scan_breadth_first(marker, goal, mdn_filter_##name);                                \
    }                                                                                              \
    static const struct scanner scanner_##name = {range_##name, until_empty_##name,                \
                                                  breadth_first_##name};
/* NOLINTEND(bugprone-macro-parentheses) */

MDN_VECTOR_FILTERS(DEFINE_SCANNER)
DEFINE_SCANNER(plain, , true)

static const struct scanner *scanner;

static const struct scanner *best_scanner(const char *wanted)
{
#define OFFER(name, attribute, is_usable)                                                          \
    if ((!strcmp(wanted, "best") || !strcmp(wanted, #name)) && (is_usable))                        \
        return &scanner_##name;
    MDN_VECTOR_FILTERS(OFFER)
    OFFER(plain, , true)
    return NULL;
}

void mdn_scan_choose(void)
{
    if (mdn_load(&scanner))
        return;
    const struct scanner *chosen = best_scanner(mdn_settings.gc_scan);
    if (!chosen)
        mdn_print("ignoring MIDDEN_GC_SCAN=%s: this CPU does not have it", mdn_settings.gc_scan);
    mdn_store(&scanner, chosen ? chosen : best_scanner("best"));
}

void mdn_scan_word(struct mdn_marker *marker, uintptr_t word, bool allow_interior)
{
    mdn_assert(mdn_page_find(word) && marker->role != MDN_MARKER_AUDITOR);
    mdn_marker_check_room(marker);
    marker->top = mark_any(marker, marker->top, word, allow_interior);
    if (mdn_unlikely(marker->excuses))
        mdn_excuses_note_unmarked(marker, &word, &word + 1);
}

void mdn_scan_range(struct mdn_marker *marker, struct mdn_range range, bool allow_interior)
{
    mdn_assert(range.start <= range.end && (range.start | range.end) % sizeof(uintptr_t) == 0);
    mdn_load(&scanner)->range(marker, range, allow_interior);
}

void mdn_scan_until_empty(struct mdn_marker *marker)
{
    mdn_assert(marker->role != MDN_MARKER_AUDITOR && marker->role != MDN_MARKER_QUEUE);
    if (mdn_marker_depth(marker))
        mdn_load(&scanner)->until_empty(marker);
}

size_t mdn_scan_breadth_first(struct mdn_marker *marker, const uint8_t *goal)
{
    mdn_assert(marker->role == MDN_MARKER_QUEUE);
    return mdn_load(&scanner)->breadth_first(marker, goal);
}
