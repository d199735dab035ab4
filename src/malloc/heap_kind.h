/* What each kind of heap in heaps.h defines, beside the public functions that take a heap as a
   whole. */
#ifndef MDN_MALLOC_HEAP_KIND_H
#define MDN_MALLOC_HEAP_KIND_H

#include <midden/malloc.h>

#include "malloc/backend.h"
#include "os/array.h"

/* Fills an empty array with the addresses of its blocks. False when memory runs out. */
MDN_HIDDEN bool mdn_heaps_list(struct midden_heap *heap, struct mdn_array *blocks);

/* The heap of a live block that starts at this address, with its size; or NULL. */
MDN_HIDDEN struct midden_heap *mdn_heaps_find(const void *block, size_t *usable_size);

/* Results and errno are as backend.h says. The alignment is 0 where the program asked for none. */
MDN_FAST void *mdn_heaps_alloc(struct midden_heap *heap, size_t size, size_t alignment,
                               bool zeroed);

/* In place of the backend's functions, for a block that may be in a heap. */
MDN_FAST void *mdn_heaps_resize(void *block, size_t size);
MDN_FAST void mdn_heaps_free(void *block, enum mdn_family family);

#endif
