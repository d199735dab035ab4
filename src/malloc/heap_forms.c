/* The functions of midden_heap that are the same for both kinds of heap: see heaps.h. */
#include <errno.h>
#include <string.h>

#include "malloc/heaps.h"

void *midden_heap_malloc(struct midden_heap *heap, size_t size)
{
    return mdn_heaps_alloc(heap, size, 0, false);
}

void *midden_heap_calloc(struct midden_heap *heap, size_t count, size_t size)
{
    return mdn_heaps_alloc(heap, mdn_array_size(count, size), 0, true);
}

void *midden_heap_aligned_alloc(struct midden_heap *heap, size_t alignment, size_t size)
{
    if (mdn_is_power_of_two(alignment))
        return mdn_heaps_alloc(heap, size, alignment, false);
    errno = EINVAL;
    return NULL;
}

MDN_FAST char *copy_text(struct midden_heap *heap, const char *text, size_t length)
{
    char *copy = mdn_heaps_alloc(heap, length + 1, 0, false);
    if (copy) {
        memcpy(copy, text, length);
        copy[length] = 0;
    }
    return copy;
}

char *midden_heap_strdup(struct midden_heap *heap, const char *text)
{
    return copy_text(heap, text, strlen(text));
}

char *midden_heap_strndup(struct midden_heap *heap, const char *text, size_t most_bytes)
{
    return copy_text(heap, text, strnlen(text, most_bytes));
}

void *midden_heap_realloc(struct midden_heap *heap, void *block, size_t size)
{
    if (!block)
        return mdn_heaps_alloc(heap, size, 0, false);
    if (size && midden_heap_of(block) == heap)
        return mdn_heaps_resize(block, size);
    void *moved = size ? mdn_heaps_alloc(heap, size, 0, false) : NULL;
    if (moved)
        memcpy(moved, block, mdn_min(size, mdn_backend_usable_size(block)));
    if (moved || !size)
        mdn_heaps_free(block, MDN_FAMILY_MALLOC);
    return moved;
}

void midden_heap_free(void *block)
{
    mdn_heaps_free(block, MDN_FAMILY_MALLOC);
}

struct midden_heap *midden_heap_of(const void *block)
{
    size_t usable_size;
    return mdn_heaps_find(block, &usable_size);
}

MDN_UNWINDER_IS_OPTIONAL;

/* It goes by a copy of the addresses, so that the visitor may do anything, and even throw. */
int midden_heap_walk(struct midden_heap *heap, midden_heap_visitor *visit, void *data)
{
    __attribute__((cleanup(mdn_array_destroy))) struct mdn_array blocks = {0};
    if (!mdn_heaps_list(heap, &blocks)) {
        errno = ENOMEM;
        return -1;
    }
    int result = 0;
    for (size_t i = 0, usable_size; i < blocks.count && !result; i++) {
        void *block = ((void **)blocks.items)[i];
        if (mdn_heaps_find(block, &usable_size) == heap)
            result = visit(block, usable_size, data);
    }
    return result;
}
