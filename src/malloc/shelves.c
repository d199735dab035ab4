#include "malloc/shelves.h"

#include "heap/heap.h"
#include "heap/meta.h"
#include "heap/purge.h"
#include "os/thread.h"

/* Changes in the free bytes are reported to the purger once they add up to this. */
#define SLACK_STEP_BYTES (256 * MDN_KIB)

/* Touching each cell of this size touches most pages. A larger cell may be a buffer that is hardly
   used. */
enum { MOST_DENSE_CELL_BYTES = 5 * 1024 };

/* Empty spans are kept only while a shelf has no more free cells than this. */
enum { MOST_KEPT_CELLS = 16 };

/* The most cells that are returned at once, which bounds how long a lock is held. */
enum { BATCH_CELLS = 1024 };

/* A span's idle_ticks, past those that count. */
enum { RIPE = MDN_PURGE_TICKS + 1, BEING_PURGED, PURGED };

struct mdn_all_shelves mdn_all_shelves;
struct mdn_lock mdn_shelf_gate;

static size_t cells_bytes(const struct mdn_span *span, size_t cells)
{
    return cells * span->cell_bytes;
}

void mdn_shelves_unlock(struct mdn_shelves *shelves)
{
    ptrdiff_t change = (ptrdiff_t)(shelves->free_bytes - shelves->reported_free_bytes);
    if (change >= (ptrdiff_t)SLACK_STEP_BYTES || change <= -(ptrdiff_t)SLACK_STEP_BYTES) {
        shelves->reported_free_bytes = shelves->free_bytes;
        mdn_purge_note_slack(change);
    }
    /* If the purger holds the lock around this call, it destroys the emptied spans afterwards. */
    struct mdn_span *emptied = shelves->emptied;
    if (emptied && mdn_lock_is_mine_reentrantly(&shelves->lock))
        emptied = NULL;
    else if (emptied)
        shelves->emptied = NULL;
    mdn_lock_release(&shelves->lock);
    mdn_span_destroy_chain(emptied);
}

static void count_free(struct mdn_shelves *shelves, const struct mdn_span *span, size_t more,
                       size_t fewer)
{
    shelves->counts[span->size_class].free_cells += more - fewer;
    shelves->free_bytes += cells_bytes(span, more - fewer);
}

static void own(struct mdn_shelves *shelves, struct mdn_span *span)
{
    mdn_assert_held(&shelves->lock);
    mdn_assert(span->free_count && mdn_page_at(span->start)->owner == mdn_meta_handle(shelves));
    mdn_space_add(&shelves->space, span);
    mdn_space_offer(&shelves->space, span, MDN_OFFER_LAST);
    shelves->counts[span->size_class].spans++;
    shelves->counts[span->size_class].cells += span->cell_count;
    count_free(shelves, span, span->free_count, 0);
}

static void disown(struct mdn_shelves *shelves, struct mdn_span *span)
{
    mdn_assert_held(&shelves->lock);
    mdn_space_remove(&shelves->space, span);
    mdn_space_set_purged(&shelves->space, span, 0);
    shelves->counts[span->size_class].spans--;
    shelves->counts[span->size_class].cells -= span->cell_count;
    count_free(shelves, span, 0, span->free_count);
}

/* NULL too if the limit has no room for the pages that were purged from it. */
static struct mdn_span *usable_offer(const struct mdn_shelves *shelves, unsigned size_class)
{
    struct mdn_span *span = mdn_space_first_offer(&shelves->space, size_class);
    size_t purged_bytes = span ? mdn_span_purged_bytes(span) : 0;
    return mdn_likely(!purged_bytes) || mdn_heap_admits(purged_bytes) ? span : NULL;
}

/* A hint, with no lock: a recent orphan with free cells of this class, or NULL. */
static struct mdn_shelves *orphan_with(unsigned size_class)
{
    enum { ORPHANS_TRIED = 8 };
    struct mdn_shelves *orphan = mdn_load_acquire(&mdn_all_shelves.orphans);
    for (int tried = 0; orphan && tried < ORPHANS_TRIED; tried++) {
        if (mdn_shelves_may_have(orphan, size_class))
            return orphan;
        orphan = mdn_load_acquire(&orphan->next_orphan);
    }
    return NULL;
}

/* Takes a span from an orphan, to reuse its free cells before the heap grows. The caller holds its
   own shelf lock, so the orphan's is only tried. */
static struct mdn_span *adopt_span(struct mdn_shelves *shelves, unsigned size_class)
{
    mdn_assert_held(&shelves->lock);
    struct mdn_shelves *orphan = shelves->is_private ? NULL : orphan_with(size_class);
    if (!orphan || orphan == shelves || !mdn_shelves_try_lock(orphan))
        return NULL;
    struct mdn_span *span = usable_offer(orphan, size_class);
    if (span) {
        disown(orphan, span);
        mdn_span_set_owner(span, mdn_meta_handle(shelves));
    }
    mdn_shelves_unlock(orphan);
    return span;
}

/* A size's first spans are small and in small pages, so that light use stays light. The lock is
   dropped meanwhile, so that remote frees do not wait for the page heap or the kernel. */
static struct mdn_span *create_span(struct mdn_shelves *shelves, unsigned size_class)
{
    size_t owned = shelves->counts[size_class].spans;
    mdn_shelves_unlock(shelves);
    struct mdn_span *span = mdn_span_create(&(struct mdn_span_request){
        .tag = MDN_TAG_MALLOC,
        .dense = owned >= 4 && mdn_class_bytes(size_class) <= MOST_DENSE_CELL_BYTES,
        .size_class = size_class,
        .least_pages = owned >= 8 ? 4 : 1 + (unsigned)owned / 4,
        .owner = mdn_meta_handle(shelves),
    });
    mdn_shelves_lock(shelves);
    return span;
}

/* Reserves a whole group of free cells at once: the usual case in a new or emptied span. */
static void reserve_group(struct mdn_entry *end, struct mdn_entry first, size_t cell_bytes)
{
    typedef uintptr_t pair __attribute__((vector_size(sizeof first), aligned(sizeof(uintptr_t))));
    pair entry = {(uintptr_t)first.cell, (uintptr_t)first.state}, step = {cell_bytes, 1};
    mdn_cells_change(first.state, MDN_STATE_GROUP, MDN_CELL_FREE, MDN_CELL_RESERVED);
#pragma GCC unroll 8
    for (size_t i = 1; i <= MDN_STATE_GROUP; i++, entry += step)
        *(pair *)(end - i) = entry;
}

/* Reserves `count` cells, which the span must have free. The search is next fit: it resumes at the
   group where the last one stopped, and wraps around. */
static void reserve(struct mdn_span *span, struct mdn_entry *end, size_t count)
{
    mdn_assert(count && count <= span->free_count);
    const struct mdn_entry *stop = end - count;
    size_t cell_bytes = span->cell_bytes;
    while (end != stop) {
        uint64_t free = mdn_span_next_free_group(span);
        if (!free) {
            span->cursor = 0;
            continue;
        }
        uint8_t *states = mdn_span_states(span) + span->cursor - MDN_STATE_GROUP;
        char *cells = (char *)mdn_span_cell(span, span->cursor - MDN_STATE_GROUP);
        if (free == UINT64_MAX && end - stop >= MDN_STATE_GROUP) {
            reserve_group(end, (struct mdn_entry){cells, states}, cell_bytes);
            end -= MDN_STATE_GROUP;
            continue;
        }
        for (; free && end != stop; free &= free - 1) {
            size_t index = mdn_lowest_bit(free);
            end--;
            end->cell = cells + index * cell_bytes;
            mdn_cell_change(&states[index], MDN_CELL_FREE, MDN_CELL_RESERVED);
            end->state = &states[index];
        }
    }
    span->cursor -= MDN_STATE_GROUP;
}

size_t mdn_shelves_take(struct mdn_shelves *shelves, unsigned size_class, struct mdn_entry *end,
                        size_t wanted, size_t *grown_bytes)
{
    mdn_assert(wanted);
    size_t taken = 0;
    mdn_shelves_lock(shelves);
    if (!mdn_space_first_offer(&shelves->space, size_class)) {
        struct mdn_span *span = adopt_span(shelves, size_class);
        if (!span && (span = create_span(shelves, size_class)) && span->fresh)
            *grown_bytes += mdn_span_bytes(span);
        if (span)
            own(shelves, span);
    }
    for (struct mdn_span *span; taken < wanted && (span = usable_offer(shelves, size_class));) {
        size_t count = mdn_min(wanted - taken, span->free_count);
        reserve(span, end - taken, count);
        taken += count;
        count_free(shelves, span, 0, count);
        mdn_space_set_purged(&shelves->space, span, 0);
        span->idle_ticks = 0;
        span->free_count -= (uint32_t)count;
        if (!span->free_count)
            mdn_space_withdraw(&shelves->space, span);
    }
    mdn_shelves_unlock(shelves);
    return taken;
}

static void discard(struct mdn_shelves *shelves, struct mdn_span *span)
{
    disown(shelves, span);
    mdn_span_chain(&shelves->emptied, span);
}

/* A span of medium cells has so few that it empties by chance, and another is soon needed. So a
   shelf keeps a few while it has little else free, which saves taking the page lock for each. */
static bool is_worth_keeping(const struct mdn_shelves *shelves, const struct mdn_span *empty)
{
    size_t most_free_cells = mdn_min(shelves->counts[empty->size_class].cells / 4, MOST_KEPT_CELLS);
    return !(empty->earlier_offer || empty->later_offer) ||
           shelves->counts[empty->size_class].free_cells <= most_free_cells;
}

/* Discards the empty spans near the front of a shelf: all, or those that are not worth keeping. */
static void discard_empty(struct mdn_shelves *shelves, unsigned size_class, bool all)
{
    struct mdn_span *span = mdn_space_first_offer(&shelves->space, size_class), *next;
    for (size_t passed = 0; span && passed < MOST_KEPT_CELLS; span = next) {
        next = mdn_offered_span(span->later_offer);
        if (span->free_count == span->cell_count && (all || !is_worth_keeping(shelves, span)))
            discard(shelves, span);
        else
            passed++;
    }
}

static void credit(struct mdn_shelves *shelves, struct mdn_span *span, size_t cells)
{
    mdn_assert_held(&shelves->lock);
    mdn_assert(cells && span->free_count + cells <= span->cell_count);
    count_free(shelves, span, cells, 0);
    if (mdn_unlikely(span->idle_ticks == BEING_PURGED)) {
        span->free_count += (uint32_t)cells;
        return;
    }
    if (!span->free_count)
        mdn_space_offer(&shelves->space, span, MDN_OFFER_LAST);
    /* A span goes to the front as soon as it has enough free cells to be worth searching. So the
       fullest spans are filled again, and sparse ones sink, and are left to empty. */
    size_t enough = span->cell_count / 8U + 1;
    if (span->free_count < enough && span->free_count + cells >= enough) {
        mdn_space_withdraw(&shelves->space, span);
        mdn_space_offer(&shelves->space, span, MDN_OFFER_FIRST);
    }
    span->free_count += (uint32_t)cells;
    span->idle_ticks = 0;
    if (span->free_count < span->cell_count || is_worth_keeping(shelves, span))
        return;
    discard(shelves, span);
    /* As a size falls out of use, so must the spans that were kept. */
    if (span->cell_count <= MOST_KEPT_CELLS)
        discard_empty(shelves, span->size_class, false);
}

/* A number of cells that are marked free but not yet added to their span's free_count. Until they
   are, the span cannot look empty, so it is not destroyed. The owner may take the cells meanwhile;
   free_count is only ever too low. */
struct receipt {
    const struct mdn_page *page;
    size_t cells;
};

_Static_assert(sizeof(struct receipt) <= sizeof(struct mdn_entry), "receipts overwrite entries");

/* Frees the cells, with no lock, and writes a receipt for each span. Returns how many receipts. */
static size_t free_cells(const struct mdn_entry *entry, const struct mdn_entry *end,
                         struct receipt *receipts)
{
    uint16_t latest[MDN_CLASS_COUNT] = {0};
    size_t count = 0;
    while (entry < end) {
        /* The span's descriptor is not read here, since its owner may be writing to it. */
        uintptr_t first = (uintptr_t)entry->cell;
        const struct mdn_page *page = mdn_page_at(first);
        const struct mdn_entry *run = entry;
        do
            mdn_cell_publish(entry->state, MDN_CELL_RESERVED, MDN_CELL_FREE);
        while (++entry < end && ((uintptr_t)entry->cell ^ first) < MDN_PAGE_BYTES);
        /* The outbox mixes sizes, so try to merge with this size's latest receipt. */
        struct receipt *last = &receipts[latest[page->size_class]];
        if (count && last->page->states == page->states) {
            last->cells += (size_t)(entry - run);
        } else {
            latest[page->size_class] = (uint16_t)count;
            receipts[count++] = (struct receipt){page, (size_t)(entry - run)};
        }
    }
    return count;
}

/* Credits one owner's receipts. Moves the others to the front, and returns how many they are. */
static size_t credit_owner(uint32_t owner, struct receipt *receipts, size_t count)
{
    struct mdn_shelves *shelves = mdn_meta_of_handle(owner);
    size_t others = 0;
    mdn_shelves_lock(shelves);
    for (size_t i = 0; i < count; i++) {
        if (mdn_load(&receipts[i].page->owner) == owner)
            credit(shelves, mdn_page_span(receipts[i].page), receipts[i].cells);
        else
            receipts[others++] = receipts[i];
    }
    mdn_shelves_unlock(shelves);
    return others;
}

size_t mdn_shelves_return(struct mdn_entry *entries, size_t count)
{
    size_t bytes = 0;
    for (struct mdn_entry *end = entries + count, *stop; entries < end; entries = stop) {
        stop = entries + mdn_min((size_t)(end - entries), BATCH_CELLS);
        struct receipt *receipts = (struct receipt *)entries;
        size_t left = free_cells(entries, stop, receipts);
        for (size_t i = 0; i < left; i++)
            bytes += receipts[i].cells * receipts[i].page->cell_bytes;
        /* If a span changes owner before we have the lock, its receipt waits for another round. */
        while (left)
            left = credit_owner(mdn_load(&receipts->page->owner), receipts, left);
    }
    return bytes;
}

size_t mdn_shelves_return_one(struct mdn_entry live)
{
    mdn_cell_change(live.state, MDN_CELL_LIVE, MDN_CELL_RESERVED);
    return mdn_shelves_return(&live, 1);
}

void mdn_shelves_credit(const struct mdn_page *page, size_t cells)
{
    struct receipt receipt = {page, cells};
    while (credit_owner(mdn_load(&page->owner), &receipt, 1))
        continue;
}

/* Purging. */

static void put_back(struct mdn_shelves *shelves, struct mdn_span *span, uint8_t idle_ticks)
{
    mdn_assert(span->idle_ticks == BEING_PURGED);
    span->idle_ticks = idle_ticks;
    mdn_space_offer(&shelves->space, span, MDN_OFFER_LAST);
}

/* Takes the lock once no span is being purged. False in a fork handler, for which the purger may be
   waiting. */
static bool lock_for_purge(struct mdn_shelves *shelves)
{
    for (mdn_shelves_lock(shelves); shelves->is_purging && !shelves->has_lost_purger;
         mdn_shelves_lock(shelves)) {
        mdn_shelves_unlock(shelves);
        if (mdn_lock_is_mine(&mdn_shelf_gate))
            return false;
        mdn_os_sleep(MDN_NS_PER_MS / 50);
    }
    for (struct mdn_span *span = shelves->space.all.first; span && shelves->is_purging;
         span = span->next)
        if (span->idle_ticks == BEING_PURGED)
            put_back(shelves, span, 0);
    shelves->is_purging = shelves->has_lost_purger = false;
    return true;
}

/* The spans go back later, since a fork in a signal handler may have interrupted work on them. */
void mdn_shelves_after_fork(struct mdn_shelves *shelves)
{
    mdn_lock_reset_unless_mine(&shelves->lock);
    if (shelves->is_purging)
        shelves->has_lost_purger = true;
}

enum { MOST_PURGED_AT_ONCE = 64 };

struct purge {
    struct mdn_span *span;
    uint32_t free_count, purged_bytes;
};

/* Returns how many it withdrew. */
static size_t withdraw_ripe(struct mdn_shelves *shelves, unsigned size_class, unsigned ticks,
                            struct purge *batch, size_t *young_bytes)
{
    size_t count = 0;
    struct mdn_span *span = mdn_space_first_offer(&shelves->space, size_class), *next;
    for (; span && (ticks || count < MOST_PURGED_AT_ONCE); span = next) {
        next = mdn_offered_span(span->later_offer);
        if (span->idle_ticks == PURGED)
            continue;
        span->idle_ticks = (uint8_t)mdn_min(span->idle_ticks + ticks, RIPE);
        if (span->idle_ticks < RIPE) {
            *young_bytes += ticks ? cells_bytes(span, span->free_count) : 0;
        } else if (count < MOST_PURGED_AT_ONCE) {
            mdn_space_withdraw(&shelves->space, span);
            span->idle_ticks = BEING_PURGED;
            batch[count++] = (struct purge){span, span->free_count, 0};
        }
    }
    return count;
}

static void finish_purge(struct mdn_shelves *shelves, struct purge purge)
{
    struct mdn_span *span = purge.span;
    bool has_new_cells = span->free_count != purge.free_count;
    mdn_space_set_purged(&shelves->space, span, purge.purged_bytes);
    put_back(shelves, span, has_new_cells ? 0 : PURGED);
    if (span->free_count == span->cell_count && span->earlier_offer)
        discard(shelves, span);
}

size_t mdn_shelves_age(struct mdn_shelves *shelves, unsigned size_class, unsigned ticks)
{
    struct purge batch[MOST_PURGED_AT_ONCE];
    size_t young_bytes = 0;
    size_t count = MOST_PURGED_AT_ONCE;
    for (; count == MOST_PURGED_AT_ONCE && lock_for_purge(shelves); ticks = 0) {
        count = withdraw_ripe(shelves, size_class, ticks, batch, &young_bytes);
        shelves->is_purging = count;
        mdn_shelves_unlock(shelves);
        if (!count)
            break;
        for (size_t i = 0; i < count; i++)
            batch[i].purged_bytes = (uint32_t)mdn_span_purge_free_cells(batch[i].span);
        mdn_shelves_lock(shelves);
        for (size_t i = 0; i < count; i++)
            finish_purge(shelves, batch[i]);
        shelves->is_purging = shelves->has_lost_purger = false;
        mdn_shelves_unlock(shelves);
    }
    return young_bytes;
}

/* Letting spans go. */

static void free_all_cells(struct mdn_shelves *shelves, struct mdn_span *span)
{
    if (span->free_count == span->cell_count)
        return;
    if (!span->free_count)
        mdn_space_offer(&shelves->space, span, MDN_OFFER_FIRST);
    memset(mdn_span_states(span), MDN_CELL_FREE, span->cell_count);
    count_free(shelves, span, span->cell_count, span->free_count);
    span->free_count = span->cell_count;
    span->cursor = 0;
    if (span->idle_ticks != BEING_PURGED)
        span->idle_ticks = 0;
}

/* The spans that have gone unused are the first to go, so that the rest follow the program. */
void mdn_shelves_clear(struct mdn_shelves *shelves, size_t kept_bytes)
{
    mdn_assert(shelves->is_private);
    struct mdn_space *space = &shelves->space;
    struct mdn_span *span, *next;
    mdn_shelves_lock(shelves);
    for (span = space->all.first; span && space->bytes > kept_bytes; span = next) {
        next = span->next;
        if (span->free_count == span->cell_count && span->idle_ticks != BEING_PURGED)
            discard(shelves, span);
    }
    for (span = space->all.last; span; span = next) {
        next = span->previous;
        if (space->bytes > kept_bytes && span->idle_ticks != BEING_PURGED)
            discard(shelves, span);
        else
            free_all_cells(shelves, span);
    }
    mdn_shelves_unlock(shelves);
}

void mdn_shelves_drop_spare(struct mdn_shelves *shelves, unsigned size_class)
{
    if (!mdn_shelves_may_have(shelves, size_class))
        return;
    mdn_shelves_lock(shelves);
    discard_empty(shelves, size_class, true);
    mdn_shelves_unlock(shelves);
}

size_t mdn_shelves_count(struct mdn_shelves *shelves, size_t *taken_bytes, size_t *free_bytes)
{
    mdn_shelves_lock(shelves);
    for (unsigned size_class = 1; size_class < MDN_CLASS_COUNT && shelves->space.bytes;
         size_class++) {
        size_t free_cells = shelves->counts[size_class].free_cells;
        taken_bytes[size_class] +=
            (shelves->counts[size_class].cells - free_cells) * mdn_class_bytes(size_class);
        free_bytes[size_class] += free_cells * mdn_class_bytes(size_class);
    }
    size_t purged_bytes = shelves->space.purged_bytes;
    mdn_shelves_unlock(shelves);
    return purged_bytes;
}

struct tally {
    const struct mdn_shelves *shelves;
    size_t cell_bytes, free_bytes;
};

static const char *verify_span(const struct mdn_span *span, void *data)
{
    struct tally *tally = data;
    size_t free_cells = 0;
    for (size_t first = 0; first < span->cell_count; first += MDN_STATE_GROUP)
        free_cells += (size_t)__builtin_popcountll(mdn_span_match(span, first, MDN_CELL_FREE));
    tally->cell_bytes += cells_bytes(span, span->cell_count);
    tally->free_bytes += cells_bytes(span, span->free_count);
    if (span->tag != MDN_TAG_MALLOC ||
        mdn_page_at(span->start)->owner != mdn_meta_handle(tally->shelves))
        return "malloc: shelves have another's span";
    /* More may be free, if another thread has receipts to credit. */
    if (free_cells < span->free_count)
        return "malloc: a span counts cells that are not free";
    if (mdn_space_is_offered(&tally->shelves->space, span) !=
        (span->free_count && span->idle_ticks != BEING_PURGED))
        return "malloc: a span is on its shelf, or off it, wrongly";
    return NULL;
}

const char *mdn_shelves_verify(struct mdn_shelves *shelves)
{
    struct tally tally = {shelves, 0, 0};
    mdn_shelves_lock(shelves);
    const char *fault = mdn_space_verify(&shelves->space, verify_span, &tally);
    for (unsigned size_class = 1; size_class < MDN_CLASS_COUNT; size_class++)
        tally.cell_bytes -= shelves->counts[size_class].cells * mdn_class_bytes(size_class);
    if (!fault && (tally.cell_bytes || tally.free_bytes != shelves->free_bytes))
        fault = "malloc: the shelves' bytes are miscounted";
    mdn_shelves_unlock(shelves);
    return fault;
}
