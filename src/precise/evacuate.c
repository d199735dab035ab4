/* Compacting the old space, by emptying its sparse spans after a sweep.

   1. In each size class, the oldest sparse spans stay, until they and the dense ones have room for
      what the rest hold. The rest are condemned. So it needs next to no memory, even at the limit.
   2. The objects of condemned spans are copied, and leave forwarding pointers.
   3. Every root and every object with references is read once, in address order, and updated. The
      marker is given values and not fields, so this costs it nothing.
   4. The condemned spans are freed.

   A span with a pinned object stays, as do those of objects over MDN_MOST_MOVING_BYTES. Their free
   pages go back to the system instead. */
#include "precise/old.h"

#define LEAST_LOOSE_BYTES MDN_MIB

/* In cells, for one size class. */
struct balance {
    size_t leaving, room;
};

/* Room that the heap will fill before its next full collection is not worth compacting. */
static size_t least_gain_bytes(const struct mdn_precise *heap, enum mdn_effort effort)
{
    size_t live_bytes = heap->old.live_bytes;
    if (effort == MDN_COLLECT_AT_LIMIT)
        return live_bytes / 32 + MDN_PAGE_BYTES;
    if (effort == MDN_COLLECT_AND_SHRINK)
        return live_bytes / 6 + LEAST_LOOSE_BYTES / 4;
    size_t refilled_bytes = live_bytes / 100 * heap->options.growth_percent;
    return refilled_bytes + live_bytes / 2 + 2 * LEAST_LOOSE_BYTES + heap->nursery.active_bytes;
}

static size_t loose_bytes(const struct mdn_old *old)
{
    return mdn_excess(mdn_old_held_bytes(old), old->live_bytes + old->fresh_bytes);
}

bool mdn_evacuation_is_due(const struct mdn_precise *heap, enum mdn_effort effort)
{
    return effort >= MDN_COLLECT_FULL && loose_bytes(&heap->old) >= least_gain_bytes(heap, effort);
}

/* A span's `free_count` is this file's alone. With none it stays. */
static void count_free_cells(struct mdn_precise *heap)
{
    for (enum mdn_old_part part = 0; part < MDN_OLD_PARTS; part++) {
        for (struct mdn_span *span = heap->old.spaces[part].all.first; span; span = span->next) {
            span->free_count = 0;
            for (size_t i = 0; i < span->cell_count; i += MDN_STATE_GROUP)
                span->free_count +=
                    (uint32_t)__builtin_popcountll(mdn_span_match(span, i, MDN_CELL_FREE));
        }
    }
}

static void hold_span_of(void *pin, void *heap)
{
    if (mdn_tag_is_old(mdn_precise_tag_of(heap, *(uintptr_t *)pin)))
        mdn_page_span(mdn_page_at(*(uintptr_t *)pin))->free_count = 0;
}

static bool is_sparse(const struct mdn_span *span)
{
    return span->cell_bytes <= MDN_MOST_MOVING_BYTES && span->free_count > span->cell_count / 8U;
}

/* Returns the bytes of the spans that are to be emptied. With a list, also moves them there. */
static size_t choose(struct mdn_precise *heap, struct mdn_space *space,
                     struct mdn_span_list *condemned)
{
    struct balance balances[MDN_CLASS_COUNT] = {{0, 0}};
    for (const struct mdn_span *span = space->all.first; span; span = span->next) {
        if (is_sparse(span))
            balances[span->size_class].leaving += span->cell_count - span->free_count;
        else if (mdn_space_is_offered(space, span) && space != &heap->old.spaces[MDN_OLD_PACKED])
            balances[span->size_class].room += span->free_count;
    }
    size_t bytes = 0;
    for (struct mdn_span *span = space->all.first, *next; span; span = next) {
        next = span->next;
        struct balance *balance = &balances[span->size_class];
        if (!is_sparse(span))
            continue;
        if (balance->room < balance->leaving) {
            balance->room += span->free_count;
            balance->leaving -= span->cell_count - span->free_count;
            if (condemned && !mdn_space_is_offered(space, span))
                mdn_space_offer(space, span, MDN_OFFER_LAST);
            continue;
        }
        bytes += mdn_span_bytes(span);
        if (condemned) {
            mdn_space_remove(space, span);
            mdn_span_list_append(condemned, span);
            mdn_span_set_owner(span, heap->owner | MDN_OWNER_CONDEMNED);
        }
    }
    return bytes;
}

/* A hashed object grows as it moves, and packed ones may not fit the holes. So at the limit there
   may be no room after all, and the object is marked to stay. */
static void move_out(struct mdn_precise *heap, const struct mdn_span *span)
{
    for (size_t first = 0; first < span->cell_count; first += MDN_STATE_GROUP) {
        for (uint64_t live = mdn_span_match(span, first, MDN_CELL_LIVE); live; live &= live - 1) {
            size_t index = first + mdn_lowest_bit(live);
            uintptr_t object = mdn_cell_object(mdn_span_cell(span, index));
            uint64_t header = *mdn_header(object);
            size_t bytes = mdn_moved_bytes(header);
            uintptr_t room = mdn_old_take(heap, header, bytes);
            if (room) {
                mdn_precise_move(heap, object, room);
                heap->stats.copied_bytes += bytes;
            } else {
                mdn_cell_set_mark(&mdn_span_states(span)[index], true);
            }
        }
    }
}

/* Frees the cells that objects have left, and says whether any stayed. */
static bool release_cells(struct mdn_precise *heap, enum mdn_old_part part, struct mdn_span *span)
{
    heap->old.live_bytes -=
        mdn_min(heap->old.live_bytes, (span->cell_count - span->free_count) * span->cell_bytes);
    size_t stayed = mdn_old_sweep_cells(part, span);
    heap->old.live_bytes += stayed * span->cell_bytes;
    return stayed;
}

struct update {
    struct mdn_precise *heap;
    bool points_to_young;
};

MDN_FAST void update_field(void *place, void *context)
{
    struct update *update = context;
    uintptr_t *field = place;
    unsigned tag = mdn_precise_tag_of(update->heap, *field);
    update->points_to_young |= tag == MDN_TAG_NURSERY;
    if (tag == MDN_TAG_CONDEMNED && !(*mdn_header(*field) & MDN_OBJECT_IN_PLACE))
        *field = *mdn_header(*field);
}

static void update_root(void *root, void *heap)
{
    update_field(root, &(struct update){heap, false});
}

static void update_object(uintptr_t object, void *heap)
{
    struct update update = {heap, false};
    uint64_t header = *mdn_header(object);
    if (mdn_is_ephemeron(header) || (header & MDN_OBJECT_HAS_WEAK_FIELDS))
        mdn_precise_each_pointer(object, update_field, &update);
    else
        mdn_each_field(object, header, update_field, &update);
    if (update.points_to_young && !mdn_is_young(heap, object))
        mdn_remember_object(heap, object);
}

static void update_all(struct mdn_precise *heap, const struct mdn_span_list *condemned)
{
    mdn_precise_visit_roots(heap, update_root);
    mdn_finalize_visit_all(heap, update_root);
    mdn_nursery_each_kept(heap, update_object, heap);
    mdn_old_each(&heap->old, MDN_OLD_OBJECTS, MDN_CELL_LIVE, update_object, heap);
    for (const struct mdn_span *span = condemned->first; span; span = span->next)
        mdn_old_each_in_span(span, MDN_CELL_MARKED, update_object, heap);
}

static void dispose_of(struct mdn_precise *heap, enum mdn_old_part part,
                       const struct mdn_span_list *condemned)
{
    for (struct mdn_span *span = condemned->first, *next; span; span = next) {
        next = span->next;
        if (release_cells(heap, part, span)) {
            mdn_span_set_owner(span, heap->owner);
            mdn_space_add(&heap->old.spaces[part], span);
            mdn_space_offer(&heap->old.spaces[part], span, MDN_OFFER_LAST);
        } else {
            mdn_precise_drop_span(heap, span);
        }
    }
}

static void empty_sparse_spans(struct mdn_precise *heap)
{
    struct mdn_old *old = &heap->old;
    struct mdn_span_list condemned[MDN_OLD_PARTS] = {{NULL, NULL}};
    size_t fresh_bytes = old->fresh_bytes;
    mdn_finalize_drop_cancelled(heap);
    mdn_remember_nothing(heap);
    for (enum mdn_old_part part = 0; part < MDN_OLD_PARTS; part++)
        choose(heap, &old->spaces[part], &condemned[part]);
    for (enum mdn_old_part part = 0; part < MDN_OLD_PARTS; part++)
        for (const struct mdn_span *span = condemned[part].first; span; span = span->next)
            move_out(heap, span);
    mdn_old_close_bins(old);
    old->live_bytes += old->fresh_bytes - fresh_bytes;
    old->fresh_bytes = fresh_bytes;
    update_all(heap, &condemned[MDN_OLD_OBJECTS]);
    for (enum mdn_old_part part = 0; part < MDN_OLD_PARTS; part++)
        dispose_of(heap, part, &condemned[part]);
    old->leaf_bytes = mdn_min(old->leaf_bytes, old->live_bytes);
}

static void purge_free_cells(struct mdn_precise *heap)
{
    count_free_cells(heap);
    for (enum mdn_old_part part = 0; part < MDN_OLD_PARTS; part++)
        for (struct mdn_span *span = heap->old.spaces[part].all.first; span; span = span->next)
            if (span->free_count > span->cell_count / 8U)
                mdn_span_purge_free_cells(span);
}

size_t mdn_evacuate(struct mdn_precise *heap, enum mdn_effort effort)
{
    mdn_assert(heap->generational && heap->cycle.phase == MDN_CYCLE_IDLE);
    heap->pass = MDN_PASS_FULL;
    mdn_old_close_bins(&heap->old);
    count_free_cells(heap);
    mdn_precise_visit_pins(heap, hold_span_of);
    size_t gain_bytes = 0, held_bytes = mdn_old_held_bytes(&heap->old);
    for (enum mdn_old_part part = 0; part < MDN_OLD_PARTS; part++)
        gain_bytes += choose(heap, &heap->old.spaces[part], NULL);
    if (gain_bytes >= least_gain_bytes(heap, effort) / 2)
        empty_sparse_spans(heap);
    if (effort != MDN_COLLECT_AT_LIMIT &&
        loose_bytes(&heap->old) >= least_gain_bytes(heap, effort) + LEAST_LOOSE_BYTES)
        purge_free_cells(heap);
    return mdn_excess(held_bytes, mdn_old_held_bytes(&heap->old));
}
