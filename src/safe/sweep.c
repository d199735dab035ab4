#include "safe/sweep.h"

#include "heap/heap.h"
#include "malloc/large.h"
#include "malloc/quarantine.h"
#include "malloc/shelves.h"
#include "safe/waiting.h"
#include "world/stop.h"

enum { STEPS = 16, ENOUGH_STEPS = STEPS / 2 };

struct listed_span {
    struct mdn_span *span;
    uint32_t released, kept; /* cells */
    bool is_passed_over;
};

static struct mdn_array listed;

static size_t count_quarantined(const struct mdn_span *span)
{
    size_t count = 0;
    for (size_t first = 0; first < span->cell_count; first += MDN_STATE_GROUP) {
        uint64_t cells = mdn_span_match(span, first, MDN_CELL_QUARANTINED);
        count += !cells ? 0 : (size_t)__builtin_popcountll(cells);
    }
    return count;
}

/* In steps of a span: how much of it the scan could leave free. Cells of a page or so are as good
   in one span as in another, so theirs count as having all. */
static size_t room_steps(const struct listed_span *entry)
{
    const struct mdn_span *span = entry->span;
    if (span->cell_bytes > MDN_SWEEP_MOST_PASSED_CELL_BYTES)
        return STEPS;
    return (entry->kept + mdn_load(&span->free_count)) * (size_t)STEPS / span->cell_count;
}

/* The fullest first. */
static void pass_over_full_spans(size_t most_bytes)
{
    size_t bytes_by_room[ENOUGH_STEPS] = {0}, least_room = 0;
    struct listed_span *entries = listed.items, *end = entries + listed.count;
    for (const struct listed_span *entry = entries; entry < end; entry++) {
        size_t room = room_steps(entry);
        if (room < ENOUGH_STEPS)
            bytes_by_room[room] += entry->kept * entry->span->cell_bytes;
    }
    for (; least_room < ENOUGH_STEPS && bytes_by_room[least_room] <= most_bytes; least_room++)
        most_bytes -= bytes_by_room[least_room];
    for (struct listed_span *entry = entries; entry < end; entry++)
        entry->is_passed_over = room_steps(entry) < least_room;
}

bool mdn_sweep_begin(void)
{
    mdn_assert_world_locked();
    listed.count = 0;
    for (struct mdn_span *span = NULL; (span = mdn_span_after(span));) {
        struct listed_span entry = {.span = span, .kept = (uint32_t)count_quarantined(span)};
        if (entry.kept && !mdn_array_push(&listed, &entry, sizeof entry))
            return false;
    }
    return true;
}

void mdn_sweep_choose(size_t most_passed_bytes, void (*visit)(struct mdn_span *span))
{
    mdn_assert_stopped();
    pass_over_full_spans(most_passed_bytes);
    const struct listed_span *entries = listed.items;
    for (const struct listed_span *entry = entries; entry < entries + listed.count; entry++)
        if (!entry->is_passed_over)
            visit(entry->span);
}

/* Byte by byte, since the purger is not stopped, and may be freeing the cells between. Gives their
   number. */
static uint32_t change_cells(const struct mdn_span *span, uint8_t from, uint8_t to)
{
    uint32_t count = 0;
    for (size_t first = 0; first < span->cell_count; first += MDN_STATE_GROUP) {
        uint8_t *states = mdn_span_states(span) + first;
        uint64_t cells = mdn_span_match(span, first, from);
        if (cells == UINT64_MAX) {
            memset(states, to, MDN_STATE_GROUP);
            count += MDN_STATE_GROUP;
            continue;
        }
        for (; cells; cells &= cells - 1, count++)
            mdn_store(&states[mdn_lowest_bit(cells)], to);
    }
    return count;
}

void mdn_sweep_decide(bool is_whole)
{
    mdn_assert_stopped();
    mdn_waiting_interrupt_purge();
    struct listed_span *entries = listed.items;
    for (struct listed_span *entry = entries; entry < entries + listed.count; entry++) {
        if (entry->is_passed_over)
            continue;
        if (is_whole)
            entry->released = change_cells(entry->span, MDN_CELL_QUARANTINED, MDN_CELL_FREE);
        if ((entry->kept -= entry->released))
            change_cells(entry->span, MDN_CELL_DANGLING, MDN_CELL_QUARANTINED);
    }
}

/* The span may be gone afterwards. */
static void release(struct mdn_span *span, size_t cells)
{
    __atomic_add_fetch(&mdn_malloc_quarantine.released_bytes[span->size_class],
                       cells * span->cell_bytes, __ATOMIC_RELEASE);
    if (span->size_class == MDN_CLASS_LARGE)
        mdn_large_free(NULL, span);
    else
        mdn_shelves_credit(mdn_page_at(span->start), cells);
}

struct mdn_swept_bytes mdn_sweep_end(void)
{
    mdn_assert_world_locked();
    struct mdn_swept_bytes bytes = {0};
    const struct listed_span *entries = listed.items;
    size_t passed_bytes = 0;
    /* The last to be released is the first to be used, so they will be used in address order. */
    for (size_t i = listed.count; i--;) {
        const struct listed_span *entry = &entries[i];
        if (entry->is_passed_over) {
            passed_bytes += entry->kept * entry->span->cell_bytes;
            continue;
        }
        if (entry->kept == entry->span->cell_count)
            mdn_waiting_age(entry->span);
        bytes.released += entry->released * entry->span->cell_bytes;
        bytes.kept += entry->kept * entry->span->cell_bytes;
        bytes.kept_weight += mdn_waiting_weight_bytes(entry->span, entry->kept);
        if (entry->released)
            release(entry->span, entry->released);
    }
    listed.count = 0;
    mdn_waiting_note_scan(bytes.kept_weight + passed_bytes);
    return bytes;
}
