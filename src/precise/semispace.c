/* The copying collection: Cheney's breadth-first semispace algorithm.

   A semispace is a list of chunks, so it grows with no copying and reserves no addresses. The
   program gets a chunk only while there are spares enough to copy everything into, so a collection
   never runs out. A chunk that holds a pinned object is retained after all else has left it. Large
   objects are marked where they lie.

   For debugging there is one chunk, made anew for each collection, with room for one more object.
 */
#include "precise/old.h"

#include "os/memory.h"

#define LEAST_CHUNK_BYTES (32 * MDN_KIB)
#define MOST_CHUNK_BYTES (256 * MDN_KIB)

/* Copying by granules goes past an object, and an empty object's address is its end. */
enum { END_SLACK_BYTES = MDN_GRANULE_BYTES };

void mdn_semispace_start(struct mdn_precise *heap)
{
    size_t share = mdn_align_down(heap->options.limit_bytes / 32, MDN_PAGE_BYTES);
    heap->semispace.chunk_bytes = mdn_min(mdn_max(share, LEAST_CHUNK_BYTES), MOST_CHUNK_BYTES);
}

/* However the objects fall, each chunk but the last is full to within the largest of them. */
static size_t chunks_for(const struct mdn_precise *heap, size_t bytes)
{
    return bytes / (heap->semispace.chunk_bytes - MDN_MOST_MOVING_BYTES - 2 * END_SLACK_BYTES) + 1;
}

static struct mdn_range free_part(const struct mdn_span *chunk)
{
    return (struct mdn_range){chunk->start + *mdn_span_filled_bytes(chunk),
                              chunk->start + chunk->cell_bytes - END_SLACK_BYTES};
}

static bool add_spare(struct mdn_precise *heap, struct mdn_span_request request, bool forced)
{
    request.tag = MDN_TAG_SEMISPACE;
    struct mdn_span *chunk = mdn_precise_add_span(heap, request, forced);
    if (chunk) {
        /* At the far end, so that warm ones are used first. */
        struct mdn_span_list *spares = &heap->semispace.spares;
        chunk->next = spares->first;
        *(spares->first ? &spares->first->previous : &spares->last) = chunk;
        spares->first = chunk;
        heap->semispace.spare_count++;
    }
    return chunk != NULL;
}

static bool reserve_spares(struct mdn_precise *heap, size_t count, bool forced)
{
    struct mdn_span_request request = {.dense = true, .bytes = heap->semispace.chunk_bytes};
    while (heap->semispace.spare_count < count)
        if (!add_spare(heap, request, forced))
            return false;
    return true;
}

static void trim_spares(struct mdn_precise *heap, size_t count)
{
    struct mdn_semispace *space = &heap->semispace;
    for (; space->spare_count > count; space->spare_count--) {
        struct mdn_span *chunk = space->spares.first;
        mdn_span_list_remove(&space->spares, chunk);
        mdn_precise_drop_span(heap, chunk);
    }
}

static struct mdn_range open_spare(struct mdn_semispace *space)
{
    struct mdn_span *chunk = space->spares.last;
    mdn_assert(chunk && space->spare_count);
    mdn_span_list_remove(&space->spares, chunk);
    space->spare_count--;
    *mdn_span_filled_bytes(chunk) = 0;
    mdn_span_list_append(&space->chunks, chunk);
    return free_part(chunk);
}

struct mdn_range mdn_semispace_next_room(struct mdn_precise *heap, size_t bytes)
{
    struct mdn_semispace *space = &heap->semispace;
    struct mdn_range none = {0, 0},
                     rest = space->chunks.last ? free_part(space->chunks.last) : none;
    size_t rest_bytes = rest.end - rest.start;
    if (heap->debugging)
        return rest_bytes >= bytes ? (struct mdn_range){rest.start, rest.start + bytes} : none;
    if (mdn_pace_pause_is_due(heap, 0))
        return none;
    if (rest_bytes >= bytes)
        return reserve_spares(heap, chunks_for(heap, space->used_bytes + rest_bytes), false) ? rest
                                                                                             : none;
    size_t count = chunks_for(heap, space->used_bytes + heap->semispace.chunk_bytes);
    return reserve_spares(heap, count + 1, false) ? open_spare(space) : none;
}

/* Hashes and pins may have added to the need since the last room was given, so this may pass the
   limit. */
bool mdn_semispace_prepare(struct mdn_precise *heap)
{
    struct mdn_semispace *space = &heap->semispace;
    if (!heap->debugging)
        return reserve_spares(heap, chunks_for(heap, space->used_bytes), true);
    size_t unit = mdn_max(mdn_os_page_bytes(), MDN_PAGE_BYTES);
    size_t wanted_bytes = mdn_min(heap->wanted_bytes, MDN_MOST_MOVING_BYTES) + MDN_WORD_BYTES;
    size_t bytes = mdn_align_up(space->used_bytes + wanted_bytes + END_SLACK_BYTES, unit);
    return bytes <= UINT32_MAX &&
           add_spare(heap, (struct mdn_span_request){.bytes = bytes, .alignment = unit}, true);
}

static void close_chunk(struct mdn_semispace *space)
{
    *mdn_span_filled_bytes(space->chunks.last) =
        (uint32_t)(space->free.start - space->chunks.last->start);
}

MDN_SLOW static uintptr_t copy_slowly(struct mdn_precise *heap, uintptr_t object)
{
    struct mdn_semispace *space = &heap->semispace;
    uint64_t header = *mdn_header(object);
    if (header & MDN_OBJECT_KEPT)
        return object;
    mdn_weak_note_reached(heap, object);
    if (heap->debugging)
        mdn_debug_check_object(heap, object);
    size_t bytes = mdn_moved_bytes(header);
    if (bytes + mdn_padding_bytes(header, space->free.start) >
        space->free.end - space->free.start) {
        close_chunk(space);
        space->free = open_spare(space);
    }
    if (mdn_padding_bytes(header, space->free.start)) {
        *(uint64_t *)space->free.start = 0;
        space->free.start += MDN_WORD_BYTES;
    } else if (header & MDN_OBJECT_ALIGNED) {
        space->unpadded_bytes += MDN_WORD_BYTES;
    }
    mdn_assert(bytes <= space->free.end - space->free.start);
    space->free.start += bytes;
    return mdn_precise_move(heap, object, space->free.start - bytes);
}

MDN_FAST void forward(void *place, void *context)
{
    struct mdn_precise *heap = context;
    uintptr_t *field = place, object = *field;
    unsigned tag = mdn_precise_tag_of(heap, object);
    if (tag != MDN_TAG_CONDEMNED) {
        if (mdn_unlikely(mdn_tag_is_old(tag)))
            mdn_old_mark(heap, object);
        return;
    }
    uint64_t header = *mdn_header(object);
    if (!(header & MDN_OBJECT_IN_PLACE)) {
        *field = header;
        return;
    }
    struct mdn_range *free = &heap->semispace.free;
    uintptr_t start = free->start;
    size_t bytes = mdn_header_type(header)->fixed_bytes;
    if (mdn_unlikely(!(header & MDN_OBJECT_HINT) || bytes > free->end - start || heap->debugging)) {
        *field = copy_slowly(heap, object);
        return;
    }
    mdn_copy_granules(start, (uintptr_t)mdn_header(object), bytes);
    free->start = start + bytes;
    *field = *mdn_header(object) = start + MDN_WORD_BYTES;
}

static void visit_field(struct mdn_precise *heap, uintptr_t holder, uintptr_t *field)
{
    (void)holder;
    forward(field, heap);
}

static void scan_object(uintptr_t object, void *heap)
{
    mdn_precise_scan(heap, object, forward, heap);
}

static void scan_large(struct mdn_precise *heap, uintptr_t object)
{
    if (heap->debugging)
        mdn_debug_check_object(heap, object);
    scan_object(object, heap);
}

/* The scan pointer chases the free pointer, from chunk to chunk. */
static void scan_copies(struct mdn_precise *heap)
{
    struct mdn_semispace *space = &heap->semispace;
    struct mdn_span *chunk = space->scanned_chunk;
    uintptr_t scanned = space->scanned;
    while (scanned != space->free.start) {
        if (chunk->next && scanned == chunk->start + *mdn_span_filled_bytes(chunk)) {
            chunk = chunk->next;
            scanned = chunk->start;
        }
        scanned += *(uint64_t *)scanned ? 0 : MDN_WORD_BYTES;
        uint64_t header = *(uint64_t *)scanned;
        mdn_assert(header & MDN_OBJECT_IN_PLACE);
        if (!(header & MDN_OBJECT_LEAF))
            mdn_precise_scan(heap, scanned + MDN_WORD_BYTES, forward, heap);
        scanned += mdn_header_bytes(header);
    }
    space->scanned_chunk = chunk;
    space->scanned = scanned;
}

static void drain(struct mdn_precise *heap)
{
    do {
        scan_copies(heap);
        for (uintptr_t large; mdn_mark_take(heap->marker, &large, 1); scan_copies(heap))
            scan_large(heap, large);
    } while (!mdn_old_marks_are_whole(heap, scan_object));
}

static bool survives(const struct mdn_precise *heap, uintptr_t word)
{
    unsigned tag = mdn_precise_tag_of(heap, word);
    if (mdn_tag_is_old(tag))
        return *mdn_old_state(word) & MDN_CELL_MARKED;
    return tag != MDN_TAG_CONDEMNED || mdn_moving_object_survives(word);
}

static void condemn(struct mdn_precise *heap, struct mdn_span_list *chunks,
                    struct mdn_span_list *condemned)
{
    for (struct mdn_span *chunk; (chunk = chunks->first);) {
        mdn_span_list_remove(chunks, chunk);
        mdn_span_list_append(condemned, chunk);
        mdn_span_set_owner(chunk, heap->owner | MDN_OWNER_CONDEMNED);
        mdn_span_chunk(chunk)->status = MDN_CHUNK_IN_USE;
    }
}

/* All are flagged before any is scanned, or one might be copied for another's sake. Returns their
   bytes. */
static size_t keep_pinned(struct mdn_precise *heap)
{
    size_t bytes = 0;
    for (struct mdn_pin *pin = NULL; (pin = mdn_table_next(&heap->roots.pins, pin));) {
        if (mdn_precise_tag_of(heap, pin->object) != MDN_TAG_CONDEMNED)
            continue;
        uint64_t *header = mdn_header(pin->object);
        *header = (*header | MDN_OBJECT_KEPT) & ~(uint64_t)MDN_OBJECT_HINT;
        mdn_span_chunk(mdn_page_span(mdn_page_at(pin->object)))->status = MDN_CHUNK_PINNED;
        bytes += mdn_moved_bytes(*header) + (*header & MDN_OBJECT_ALIGNED ? MDN_WORD_BYTES : 0);
        if (heap->debugging)
            mdn_debug_check_object(heap, pin->object);
    }
    for (struct mdn_pin *pin = NULL; (pin = mdn_table_next(&heap->roots.pins, pin));) {
        if (*mdn_header(pin->object) & MDN_OBJECT_KEPT)
            scan_object(pin->object, heap);
        else
            forward(&pin->object, heap);
    }
    return bytes;
}

static void dispose_of(struct mdn_precise *heap, struct mdn_span *chunk)
{
    struct mdn_semispace *space = &heap->semispace;
    if (heap->debugging && mdn_span_chunk(chunk)->status != MDN_CHUNK_PINNED) {
        heap->stats.heap_bytes -= mdn_span_bytes(chunk);
        mdn_stale_quarantine(heap, chunk);
        return;
    }
    mdn_span_set_owner(chunk, heap->owner);
    if (mdn_span_chunk(chunk)->status == MDN_CHUNK_PINNED) {
        mdn_span_list_append(&space->retained, chunk);
        if (heap->debugging)
            mdn_stale_protect_around_pins(heap, chunk);
    } else {
        mdn_span_list_append(&space->spares, chunk);
        space->spare_count++;
    }
}

void mdn_semispace_collect(struct mdn_precise *heap)
{
    static const struct mdn_tracing tracing = {forward, visit_field, drain, survives, true};
    struct mdn_semispace *space = &heap->semispace;
    if (heap->debugging)
        mdn_debug_begin_collection(heap);
    mdn_finalize_drop_cancelled(heap);
    space->unpadded_bytes = 0;
    struct mdn_span_list condemned = {0};
    condemn(heap, &space->retained, &condemned);
    condemn(heap, &space->chunks, &condemned);
    space->free = open_spare(space);
    space->scanned_chunk = space->chunks.first;
    space->scanned = space->free.start;

    size_t pinned_bytes = keep_pinned(heap), copied_bytes = 0;
    mdn_precise_trace(heap, &tracing);
    mdn_assert(space->scanned == space->free.start);
    close_chunk(space);
    for (const struct mdn_pin *pin = NULL; (pin = mdn_table_next(&heap->roots.pins, pin));)
        *mdn_header(pin->object) &= ~(uint64_t)MDN_OBJECT_KEPT;
    for (struct mdn_span *chunk = condemned.first, *next; chunk; chunk = next) {
        next = chunk->next;
        dispose_of(heap, chunk);
    }
    mdn_old_begin_sweep(heap);
    mdn_old_sweep_some(heap, SIZE_MAX);

    for (const struct mdn_span *chunk = space->chunks.first; chunk; chunk = chunk->next)
        copied_bytes += *mdn_span_filled_bytes(chunk);
    heap->stats.copied_bytes += copied_bytes;
    space->used_bytes = space->live_bytes = copied_bytes + pinned_bytes + space->unpadded_bytes;
    if (heap->debugging)
        mdn_debug_end_collection(heap);
}

void mdn_semispace_trim(struct mdn_precise *heap, bool shrink)
{
    const struct mdn_semispace *space = &heap->semispace;
    /* The allowance is needed twice: to be filled, and to be copied into. */
    size_t growth_bytes = shrink ? 0 : 2 * (heap->pace.allowance_bytes + space->chunk_bytes);
    trim_spares(heap, chunks_for(heap, space->used_bytes + growth_bytes));
}

void mdn_semispace_each(struct mdn_precise *heap, mdn_object_visitor *visit, void *data)
{
    for (const struct mdn_span *chunk = heap->semispace.chunks.first; chunk; chunk = chunk->next) {
        uintptr_t end = chunk->start + *mdn_span_filled_bytes(chunk);
        for (uintptr_t at = chunk->start; at < end; at += mdn_header_bytes(*(uint64_t *)at)) {
            at += *(uint64_t *)at ? 0 : MDN_WORD_BYTES;
            visit(at + MDN_WORD_BYTES, data);
        }
    }
    for (const struct mdn_pin *pin = NULL; (pin = mdn_table_next(&heap->roots.pins, pin));)
        if (mdn_precise_tag_of(heap, pin->object) == MDN_TAG_SEMISPACE)
            visit(pin->object, data);
}
