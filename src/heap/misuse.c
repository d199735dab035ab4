#include "heap/misuse.h"

#include <string.h>

#include "heap/heap.h"
#include "os/print.h"

void mdn_misuse_abort(const void *pointer, const char *operation, enum mdn_misuse_of interface)
{
    uintptr_t address = (uintptr_t)pointer;
    bool is_collected = interface != MDN_MISUSE_MALLOC;
    bool in_heap = mdn_range_holds(mdn_heap_range(), address);
    const struct mdn_span *span = mdn_span_search(address);
    if (span ? (is_collected ? span->tag < MDN_TAG_GC : span->tag != MDN_TAG_MALLOC) : !in_heap)
        mdn_fatal("%s(%p): foreign pointer, which %s did not return", operation, pointer,
                  interface == MDN_MISUSE_COLLECTOR ? "the collector" : "malloc");

    size_t offset = span ? (address - span->start) % span->cell_bytes : 0;
    uint8_t state = span ? mdn_span_states(span)[(address - span->start) / span->cell_bytes] : 0;
    bool is_interior =
        offset && (state & MDN_CELL_IN_USE) && !(is_collected && (state & MDN_GC_FREED));
    if (is_interior && interface == MDN_MISUSE_COLLECTOR)
        mdn_fatal("%s(%p): interior pointer, %zu bytes into a block", operation, pointer, offset);
    if (is_interior)
        mdn_fatal("%s(%p): interior pointer, %zu bytes into a block of %zu", operation, pointer,
                  offset, span->cell_bytes);
    if (is_collected)
        mdn_fatal("%s(%p): double free, or a block that was %s", operation, pointer,
                  interface == MDN_MISUSE_COLLECTOR
                      ? "collected"
                      : "reclaimed while the program hid its only pointer from the collector");

    const char *again = strcmp(operation, "malloc_usable_size") ? "double free" : "use after free";
    /* Its span is gone, so there is no telling where its blocks began. */
    if (!span && address % MDN_GRANULE_BYTES == 0)
        mdn_fatal("%s(%p): %s; that memory is not allocated", operation, pointer, again);
    if (!span)
        mdn_fatal("%s(%p): interior pointer, into freed memory", operation, pointer);
    if (offset)
        mdn_fatal("%s(%p): interior pointer into a freed block, or a double free from long ago",
                  operation, pointer);
    mdn_fatal("%s(%p): %s; that block of %zu bytes is not allocated", operation, pointer, again,
              span->cell_bytes);
}
