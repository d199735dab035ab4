#include "os/array.h"

#include <string.h>

#include "os/memory.h"

bool mdn_array_reserve(struct mdn_array *array, size_t count, size_t item_bytes)
{
    size_t bytes;
    if (__builtin_mul_overflow(count, item_bytes, &bytes) || bytes > PTRDIFF_MAX)
        return false;
    if (bytes <= array->capacity_bytes)
        return true;
    bytes = mdn_align_up(mdn_max(2 * array->capacity_bytes, bytes), mdn_os_page_bytes());
    void *items = mdn_os_remap(array->items, array->capacity_bytes, bytes);
    if (!items)
        return false;
    array->items = items;
    array->capacity_bytes = bytes;
    return true;
}

static uintptr_t *item_at(const struct mdn_array *array, size_t item_bytes, size_t position)
{
    return (uintptr_t *)((char *)array->items + position * item_bytes);
}

bool mdn_array_push(struct mdn_array *array, const void *item, size_t item_bytes)
{
    if (!mdn_array_reserve(array, array->count + 1, item_bytes))
        return false;
    memcpy(item_at(array, item_bytes, array->count++), item, item_bytes);
    return true;
}

void mdn_array_destroy(struct mdn_array *array)
{
    if (array->items)
        mdn_os_release(array->items, array->capacity_bytes);
    *array = (struct mdn_array){0};
}

static void swap(uintptr_t *a, uintptr_t *b, size_t item_bytes)
{
    for (size_t i = 0; i < item_bytes / sizeof *a; i++) {
        uintptr_t word = a[i];
        a[i] = b[i];
        b[i] = word;
    }
}

static void sift_down(struct mdn_array *array, size_t item_bytes, size_t parent, size_t count)
{
    for (size_t child; (child = 2 * parent + 1) < count; parent = child) {
        if (child + 1 < count &&
            *item_at(array, item_bytes, child + 1) > *item_at(array, item_bytes, child))
            child++;
        if (*item_at(array, item_bytes, parent) >= *item_at(array, item_bytes, child))
            return;
        swap(item_at(array, item_bytes, parent), item_at(array, item_bytes, child), item_bytes);
    }
}

void mdn_array_sort(struct mdn_array *array, size_t item_bytes)
{
    for (size_t parent = array->count / 2; parent-- > 0;)
        sift_down(array, item_bytes, parent, array->count);
    for (size_t last = array->count; last-- > 1;) {
        swap(item_at(array, item_bytes, 0), item_at(array, item_bytes, last), item_bytes);
        sift_down(array, item_bytes, 0, last);
    }
}

size_t mdn_array_search(const struct mdn_array *array, size_t item_bytes, uintptr_t key)
{
    size_t low = 0, high = array->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (*item_at(array, item_bytes, middle) < key)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}
