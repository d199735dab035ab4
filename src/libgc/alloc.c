/* Allocating, resizing and freeing. */
#include "libgc/kinds.h"

#include <errno.h>
#include <string.h>

static void *give_up(size_t size)
{
    (void)size;
    return NULL;
}

GC_oom_func GC_oom_fn = give_up;
GC_word GC_non_gc_bytes;

MDN_LIBGC_CALLBACK(GC_oom_func, GC_get_oom_fn, GC_set_oom_fn, GC_oom_fn)
MDN_LIBGC_SETTING(GC_word, GC_get_non_gc_bytes, GC_set_non_gc_bytes, GC_non_gc_bytes)

static inline bool counts_as_uncollectable(unsigned host_kind)
{
    return mdn_load(&mdn_libgc_uncollectable_mask) >> host_kind & 1;
}

static inline void add_non_gc_bytes(GC_word bytes)
{
    __atomic_fetch_add(&GC_non_gc_bytes, bytes, __ATOMIC_RELAXED);
}

/* The bytes to ask the collector for. Nothing needs to hold an uncollectable block. */
static size_t padded(size_t size, int kind)
{
    size_t bytes =
        mdn_libgc_add_bytes(size, mdn_libgc_interior && !mdn_libgc_kind_is_uncollectable(kind));
    return bytes ? bytes : 1;
}

static void warn_of_failure(size_t size)
{
    MDN_LIBGC_WARN("Out of memory: no room for %lu bytes", size);
}

void *mdn_libgc_out_of_memory(size_t size)
{
    warn_of_failure(size);
    errno = ENOMEM;
    return GC_get_oom_fn()(size);
}

static MDN_SLOW void *retry(unsigned host_kind, size_t bytes)
{
    void *block = NULL;
    for (GC_word retries = 0; !block && retries < GC_max_retries; retries++)
        block = midden_host_alloc(host_kind, bytes);
    if (!block && mdn_libgc_tuning_stretch_limit(bytes))
        block = midden_host_alloc(host_kind, bytes);
    return block;
}

/* Inlined, because a program that frees its objects comes here for nearly every new one. */
MDN_FAST void *alloc_raw(unsigned host_kind, size_t bytes)
{
    void *block = midden_host_alloc(host_kind, bytes);
    if (mdn_unlikely(!block))
        block = retry(host_kind, bytes);
    if (block && counts_as_uncollectable(host_kind))
        add_non_gc_bytes(mdn_libgc_cell_bytes(block, bytes));
    return block;
}

void *mdn_libgc_alloc_raw(unsigned host_kind, size_t bytes)
{
    return alloc_raw(host_kind, bytes);
}

static MDN_SLOW void *alloc_slow(size_t size, int kind)
{
    mdn_libgc_kind_require(kind);
    void *block = alloc_raw(mdn_libgc_host_kind(kind), padded(size, kind));
    return block ? block : mdn_libgc_out_of_memory(size);
}

/* Needs no stack frame, and its one way out is a jump. */
MDN_FAST void *alloc_collectable(size_t size, int kind)
{
    void *block = NULL;
    if (mdn_likely(size < MDN_LIBGC_SMALL_BYTES && kind <= MDN_LIBGC_NORMAL))
        block = midden_host_try_bin(mdn_load(&mdn_libgc_bin_offsets[kind][size]));
    else if (size < MIDDEN_HOST_FAST_BYTES)
        block = midden_host_try_alloc(mdn_libgc_host_kind(kind), size + mdn_libgc_interior);
    return mdn_likely(block != NULL) ? block : alloc_slow(size, kind);
}

static void *alloc_uncollectable(size_t size, int kind)
{
    void *block = size ? midden_host_try_alloc(mdn_libgc_host_kind(kind), size) : NULL;
    if (mdn_unlikely(!block))
        return alloc_slow(size, kind);
    add_non_gc_bytes(mdn_libgc_cell_bytes(block, size));
    return block;
}

void *GC_malloc(size_t size)
{
    return alloc_collectable(size, MDN_LIBGC_NORMAL);
}

void *GC_malloc_atomic(size_t size)
{
    return alloc_collectable(size, MDN_LIBGC_ATOMIC);
}

void *GC_malloc_uncollectable(size_t size)
{
    return alloc_uncollectable(size, MDN_LIBGC_UNCOLLECTABLE);
}

void *GC_malloc_atomic_uncollectable(size_t size)
{
    return alloc_uncollectable(size, MDN_LIBGC_ATOMIC_UNCOLLECTABLE);
}

void *GC_malloc_kind(size_t size, int kind)
{
    if (mdn_unlikely((unsigned)kind >= MDN_LIBGC_KIND_LIMIT))
        return alloc_slow(size, kind);
    if (mdn_unlikely(mdn_libgc_kind_is_uncollectable(kind)))
        return alloc_uncollectable(size, kind);
    return alloc_collectable(size, kind);
}

/* These differ in libgc only by the free list that they use, or by a promise from the caller
   that the collector does not need. */
void *GC_malloc_ignore_off_page(size_t size) MDN_LIBGC_SAME_AS(GC_malloc);
void *GC_malloc_stubborn(size_t size) MDN_LIBGC_SAME_AS(GC_malloc);
void *GC_malloc_atomic_ignore_off_page(size_t size) MDN_LIBGC_SAME_AS(GC_malloc_atomic);
void *GC_malloc_kind_global(size_t size, int kind) MDN_LIBGC_SAME_AS(GC_malloc_kind);
void *GC_generic_malloc(size_t size, int kind) MDN_LIBGC_SAME_AS(GC_malloc_kind);
void *GC_generic_malloc_ignore_off_page(size_t size, int kind) MDN_LIBGC_SAME_AS(GC_malloc_kind);
void *GC_generic_malloc_uncollectable(size_t size, int kind) MDN_LIBGC_SAME_AS(GC_malloc_kind);
void *GC_generic_or_special_malloc(size_t size, int kind) MDN_LIBGC_SAME_AS(GC_malloc_kind);

/* For a small size libgc leaves the out-of-memory function to the caller, as its inline macros
   expect. A large one is a single object, allocated in the usual way. */
static MDN_SLOW void *retry_list(size_t bytes, int kind)
{
    void **block = retry(mdn_libgc_host_kind(kind), bytes);
    if (!block && bytes > MDN_LIBGC_LISTED_BYTES)
        block = mdn_libgc_out_of_memory(bytes);
    else if (!block)
        warn_of_failure(bytes);
    if (block)
        *block = NULL;
    return block;
}

/* Here the caller has added any padding. */
void GC_generic_malloc_many(size_t size, int kind, void **list)
{
    size_t bytes = size ? size : 1;
    mdn_libgc_kind_require(kind);
    midden_host_alloc_list(mdn_libgc_host_kind(kind), bytes, list);
    if (mdn_unlikely(!*list))
        *list = retry_list(bytes, kind);
    if (mdn_libgc_kind_is_uncollectable(kind))
        for (void **block = *list; block; block = *block)
            add_non_gc_bytes(GC_size(block));
}

void *GC_malloc_many(size_t size)
{
    void *list;
    mdn_libgc_start();
    size_t bytes = padded(size, MDN_LIBGC_NORMAL);
    midden_host_alloc_list(mdn_libgc_host_kind(MDN_LIBGC_NORMAL), bytes, &list);
    return mdn_likely(list != NULL) ? list : retry_list(bytes, MDN_LIBGC_NORMAL);
}

/* As glibc's memalign does, this rounds the alignment up to a power of two. */
void *GC_memalign(size_t alignment, size_t size)
{
    if (alignment <= GC_GRANULE_BYTES)
        return GC_malloc(size);
    if (alignment > SIZE_MAX / 2)
        return mdn_libgc_out_of_memory(size);
    size_t power = GC_GRANULE_BYTES;
    while (power < alignment)
        power *= 2;
    mdn_libgc_start();
    unsigned host_kind = mdn_libgc_host_kind(MDN_LIBGC_NORMAL);
    size_t bytes = padded(size, MDN_LIBGC_NORMAL);
    void *block = midden_host_alloc_aligned(host_kind, bytes, power);
    if (!block && mdn_libgc_tuning_stretch_limit(bytes))
        block = midden_host_alloc_aligned(host_kind, bytes, power);
    return block ? block : mdn_libgc_out_of_memory(size);
}

int GC_posix_memalign(void **result, size_t alignment, size_t size)
{
    if (alignment < sizeof(void *) || (alignment & (alignment - 1)) != 0)
        return EINVAL;
    void *block = GC_memalign(alignment, size);
    if (!block)
        return ENOMEM;
    *result = block;
    return 0;
}

char *mdn_libgc_fill_string(char *block, const char *text, size_t length)
{
    if (!block) {
        errno = ENOMEM;
        return NULL;
    }
    memcpy(block, text, length);
    block[length] = '\0';
    return block;
}

char *GC_strdup(const char *text)
{
    if (!text)
        return NULL;
    size_t length = strlen(text);
    return mdn_libgc_fill_string(GC_malloc_atomic(length + 1), text, length);
}

char *GC_strndup(const char *text, size_t limit)
{
    size_t length = strnlen(text, limit);
    return mdn_libgc_fill_string(GC_malloc_atomic(length + 1), text, length);
}

void GC_free(void *block)
{
    if (!block)
        return;
    unsigned host_kind;
    size_t bytes = midden_host_free(block, &host_kind);
    if (mdn_unlikely(bytes == 0))
        MDN_LIBGC_WARN("GC_free ignored %#lx, which is not the start of a live object", block);
    else if (counts_as_uncollectable(host_kind))
        add_non_gc_bytes(-bytes);
}

/* As when code built without GC_DEBUG resizes a debug object, which libgc happens to survive. The
   old block is left to the collector. */
static MDN_SLOW void *copy_from_inside(const struct midden_host_block *block, const char *old,
                                       size_t size)
{
    size_t old_size = block->bytes - (size_t)(old - (const char *)block->start);
    void *copy = GC_malloc_kind(size, mdn_libgc_kind_of(block->kind));
    return copy ? memcpy(copy, old, size < old_size ? size : old_size) : NULL;
}

void *GC_realloc(void *old, size_t size)
{
    if (!old)
        return GC_malloc(size);
    if (size == 0) {
        GC_free(old);
        return NULL;
    }
    struct midden_host_block block;
    if (!midden_host_find(old, &block) || !block.live)
        mdn_libgc_abort("GC_realloc was given a pointer that is not to a live object");
    if (block.start != old)
        return copy_from_inside(&block, old, size);

    int kind = mdn_libgc_kind_of(block.kind);
    bool fits = padded(size, kind) <= block.bytes;
    /* What is cut off must hold nothing alive, and be zero if the block grows again. */
    if (fits && (size >= block.bytes / 2 || block.bytes == GC_GRANULE_BYTES))
        return midden_host_cut(old, size);
    size_t ample = midden_host_ample_bytes(block.bytes, size);
    void *moved = ample ? mdn_libgc_alloc_raw(mdn_libgc_host_kind(kind), ample) : NULL;
    if (!moved && !(moved = GC_malloc_kind(size, kind)))
        return NULL;
    if (block.bytes > MIDDEN_HOST_CELL_BYTES)
        midden_host_copy(moved, old, mdn_min(size, block.bytes));
    else
        memcpy(moved, old, mdn_min(size, block.bytes));
    GC_free(old);
    return moved;
}
