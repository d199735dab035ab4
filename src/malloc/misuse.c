#include "malloc/misuse.h"

#include <string.h>

#include "heap/heap.h"
#include "os/print.h"

void mdn_malloc_misuse(const void *pointer, const char *operation)
{
    uintptr_t address = (uintptr_t)pointer;
    const char *again = strcmp(operation, "malloc_usable_size") ? "double free" : "use after free";
    const struct mdn_span *span = mdn_span_search(address);
    bool in_heap = mdn_range_holds(mdn_heap_range(), address);
    if (span ? span->tag != MDN_TAG_MALLOC : !in_heap)
        mdn_fatal("%s(%p): foreign pointer, which malloc did not return", operation, pointer);
    /* Its span is gone, so there is no telling where its blocks began. */
    if (!span && address % MDN_GRANULE_BYTES == 0)
        mdn_fatal("%s(%p): %s; that memory is not allocated", operation, pointer, again);
    if (!span)
        mdn_fatal("%s(%p): interior pointer, into freed memory", operation, pointer);
    size_t offset = (address - span->start) % span->cell_bytes;
    uint8_t state = mdn_span_states(span)[(address - span->start) / span->cell_bytes];
    if (offset && (state & MDN_CELL_IN_USE))
        mdn_fatal("%s(%p): interior pointer, %zu bytes into a block of %zu", operation, pointer,
                  offset, span->cell_bytes);
    if (offset)
        mdn_fatal("%s(%p): interior pointer into a freed block, or a double free from long ago",
                  operation, pointer);
    mdn_fatal("%s(%p): %s; that block of %zu bytes is not allocated", operation, pointer, again,
              span->cell_bytes);
}
