/* Questions about blocks, and the write barrier that full collections do not need. */
#include "libgc/kinds.h"

struct visitor {
    GC_reachable_object_proc visit;
    void *data;
};

void *GC_base(void *address)
{
    struct midden_host_block block;
    return midden_host_find(address, &block) ? block.start : NULL;
}

/* The client may now write all of the block. */
static size_t disclose_size(const struct midden_host_block *block)
{
    if (block->bytes > MIDDEN_HOST_CELL_BYTES)
        midden_gc_size(block->start);
    return block->bytes;
}

size_t GC_size(const void *block)
{
    struct midden_host_block found;
    return midden_host_find(block, &found) ? disclose_size(&found) : 0;
}

int GC_get_kind_and_size(const void *block, size_t *size)
{
    struct midden_host_block found;
    if (!midden_host_find(block, &found))
        mdn_libgc_abort("GC_get_kind_and_size was given a pointer outside the heap");
    if (size)
        *size = disclose_size(&found);
    return mdn_libgc_kind_of(found.kind);
}

int GC_is_heap_ptr(const void *address)
{
    struct midden_host_block block;
    return midden_host_find(address, &block);
}

size_t GC_get_size_map_at(int size)
{
    if (size < 0 || size > MDN_LIBGC_LISTED_BYTES)
        return SIZE_MAX;
    mdn_libgc_start();
    size_t granules = size ? ((size_t)size + mdn_libgc_interior + 15) / 16 : 1;
    while (granules < MIDDEN_HOST_FAST_BYTES / 16 &&
           midden_host_classes[granules + 1] == midden_host_classes[granules])
        granules++;
    return granules * 16;
}

static void visit_reachable(const struct midden_host_block *block, void *data)
{
    const struct visitor *visitor = data;
    if (block->marked && !midden_host_is_ready(block->start))
        visitor->visit(block->start, block->bytes, visitor->data);
}

void GC_enumerate_reachable_objects_inner(GC_reachable_object_proc visit, void *data)
{
    midden_host_lock();
    midden_host_each_block(UINT64_MAX, visit_reachable, &(struct visitor){visit, data});
    midden_host_unlock();
}

void GC_change_stubborn(const void *block)
{
    (void)block;
}

void GC_end_stubborn_change(const void *block)
{
    (void)block;
}

void GC_ptr_store_and_dirty(void *slot, const void *value)
{
    *(const void **)slot = value;
}

/* Its callers need only the call, which keeps the word in a register until now. */
void GC_noop1(GC_word word)
{
    (void)word;
}
