/* What the debug setting adds to a copying heap that collects at every allocation.

   Chunks that objects have left are protected, and their addresses are not used again for a long
   while. To find missed barriers, the heap keeps a fingerprint of each reference that it knows of:
   those that the last collection left, and those stored through the barrier since. Any other is a
   fault, whatever the ages of the two objects would have been. */
#include "precise/precise.h"

#include <string.h>

#include "os/memory.h"
#include "os/print.h"

/* Of addresses; the memory goes back at once. */
#define MOST_QUARANTINE_BYTES (256 * MDN_MIB)

struct holder {
    struct mdn_precise *heap;
    uintptr_t object;
};

static bool checks_barriers(const struct mdn_precise *heap)
{
    return heap->options.mode == MIDDEN_PRECISE_GENERATIONAL;
}

static const char *type_name(uintptr_t object)
{
    uint64_t header = *mdn_header(object);
    return mdn_header_type(header & MDN_OBJECT_IN_PLACE ? header : *mdn_header(header))->info.name;
}

/* A trace function may show a field anywhere, so only its object counts. */
static uintptr_t fingerprint(uintptr_t holder, const uintptr_t *field)
{
    uintptr_t place = *mdn_header(holder) & MDN_OBJECT_OPAQUE ? holder : (uintptr_t)field;
    uintptr_t target = mdn_align_down(*field, MDN_WORD_BYTES);
    return (place * UINT64_C(0x9e3779b97f4a7c15) + target) | MDN_WORD_BYTES / 2;
}

void mdn_debug_note_store(struct mdn_precise *heap, uintptr_t holder, const uintptr_t *field)
{
    uintptr_t key = fingerprint(holder, field);
    if (checks_barriers(heap) && *field && !mdn_table_find(&heap->edges, key) &&
        !mdn_table_add(&heap->edges, key))
        mdn_fatal("MIDDEN_PRECISE_DEBUG: out of memory");
}

static bool is_stale(const struct mdn_precise *heap, uintptr_t word)
{
    return mdn_precise_tag_of(heap, word) == MDN_TAG_CONDEMNED &&
           mdn_span_chunk(mdn_page_span(mdn_page_at(word)))->status == MDN_CHUNK_QUARANTINED;
}

static void check_field(void *place, void *context)
{
    const struct holder *holder = context;
    struct mdn_precise *heap = holder->heap;
    uintptr_t *field = place, object = holder->object;
    uint64_t header = *mdn_header(object);
    bool stale = is_stale(heap, *field);
    if (!stale && (mdn_precise_tag_of(heap, *field) == MDN_TAG_NONE || !checks_barriers(heap) ||
                   object == heap->newest || (header & MDN_OBJECT_REMEMBERED) ||
                   mdn_table_find(&heap->edges, fingerprint(object, field))))
        return;
    const char *fault = stale ? "forgotten root" : "missed write barrier";
    const char *target = stale ? "stale pointer" : type_name(*field);
    size_t offset = (uintptr_t)field - object;
    if (offset < mdn_header_bytes(header))
        mdn_fatal("%s: offset %zu of the %s at %p holds the %s %p", fault, offset,
                  type_name(object), (void *)object, target, (void *)*field);
    mdn_fatal("%s: the %s at %p holds the %s %p", fault, type_name(object), (void *)object, target,
              (void *)*field);
}

void mdn_debug_check_object(struct mdn_precise *heap, uintptr_t object)
{
    mdn_each_field(object, *mdn_header(object), check_field, &(struct holder){heap, object});
}

static void check_root(void *root, void *heap)
{
    if (is_stale(heap, *(uintptr_t *)root))
        mdn_fatal("forgotten root: the root at %p was given the stale pointer %p", root,
                  *(void **)root);
}

void mdn_debug_check_roots(struct mdn_precise *heap)
{
    mdn_precise_visit_roots(heap, check_root);
}

static void learn_field(void *field, void *context)
{
    const struct holder *holder = context;
    mdn_debug_note_store(holder->heap, holder->object, field);
}

static void learn_object(struct mdn_precise *heap, uintptr_t object)
{
    *mdn_header(object) &= ~(uint64_t)MDN_OBJECT_REMEMBERED;
    if (checks_barriers(heap))
        mdn_each_field(object, *mdn_header(object), learn_field, &(struct holder){heap, object});
}

void mdn_debug_learn_edges(struct mdn_precise *heap)
{
    /* Emptied where it lies: fresh pages at every allocation would cost more than all the rest. */
    if (heap->edges.count)
        memset(heap->edges.slots.items, 0, heap->edges.slots.count * heap->edges.entry_bytes);
    heap->edges.count = 0;
    heap->newest = 0;
    const struct mdn_span *chunk = heap->semispace.chunks.first;
    for (uintptr_t at = chunk->start; at < chunk->start + *mdn_span_filled_bytes(chunk);
         at += mdn_header_bytes(*(uint64_t *)at))
        learn_object(heap, at + MDN_WORD_BYTES);
    for (const struct mdn_pin *pin = NULL; (pin = mdn_table_next(&heap->pins, pin));)
        learn_object(heap, pin->object);
}

/* Protecting fails only when the process has too many mappings, and then the pages read as zero. */
static void protect(uintptr_t start, size_t bytes)
{
    mdn_os_discard(start, bytes);
    mdn_os_forbid_access(start, bytes, true);
}

/* Other heaps will get these pages. */
static void unprotect(const struct mdn_span *chunk)
{
    if (!mdn_os_forbid_access(chunk->start, mdn_span_bytes(chunk), false))
        mdn_fatal("MIDDEN_PRECISE_DEBUG: the process has too many mappings");
}

void mdn_debug_quarantine(struct mdn_precise *heap, struct mdn_span *chunk)
{
    if (mdn_span_chunk(chunk)->is_protected)
        unprotect(chunk);
    protect(chunk->start, mdn_span_bytes(chunk));
    mdn_span_chunk(chunk)->status = MDN_CHUNK_QUARANTINED;
    mdn_span_list_append(&heap->quarantine, chunk);
    heap->stats.heap_bytes -= mdn_span_bytes(chunk);
    heap->quarantine_bytes += mdn_span_bytes(chunk);
    while (heap->quarantine_bytes > MOST_QUARANTINE_BYTES && heap->quarantine.first != chunk) {
        struct mdn_span *oldest = heap->quarantine.first;
        mdn_span_list_remove(&heap->quarantine, oldest);
        heap->quarantine_bytes -= mdn_span_bytes(oldest);
        unprotect(oldest);
        mdn_span_destroy(oldest);
    }
}

/* The pages of the first pinned object that ends inside a range; or else none, at its end. */
static struct mdn_range next_pinned_pages(const struct mdn_precise *heap, struct mdn_range range)
{
    struct mdn_range first = {range.end, range.end};
    for (const struct mdn_pin *pin = NULL; (pin = mdn_table_next(&heap->pins, pin));) {
        uintptr_t start = (uintptr_t)mdn_header(pin->object);
        uintptr_t end = start + mdn_header_bytes(*(uint64_t *)start);
        if (end > range.start && start < first.start)
            first = (struct mdn_range){start, end};
    }
    return (struct mdn_range){mdn_align_down(first.start, mdn_os_page_bytes()),
                              mdn_align_up(first.end, mdn_os_page_bytes())};
}

void mdn_debug_protect_around_pins(struct mdn_precise *heap, struct mdn_span *chunk)
{
    if (mdn_span_chunk(chunk)->is_protected)
        return;
    mdn_span_chunk(chunk)->is_protected = true;
    struct mdn_range left = {chunk->start, chunk->start + mdn_span_bytes(chunk)};
    while (left.start < left.end) {
        struct mdn_range pinned = next_pinned_pages(heap, left);
        if (pinned.start > left.start)
            protect(left.start, pinned.start - left.start);
        left.start = pinned.end;
    }
}

void mdn_debug_end(struct mdn_precise *heap)
{
    for (const struct mdn_span *chunk = heap->quarantine.first; chunk; chunk = chunk->next)
        unprotect(chunk);
    for (const struct mdn_span *chunk = heap->semispace.retained.first; chunk; chunk = chunk->next)
        unprotect(chunk);
}
