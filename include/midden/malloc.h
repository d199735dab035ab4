/* Statistics, controls, limits and heaps for Midden's malloc. Link with -lmidden-malloc.

   Any thread may call any function here. None is async-signal-safe. Under `midden check` and
   `midden run --collect` another allocator serves malloc, so the statistics stay near zero and the
   controls and limits have no effect. Heaps work there too. */
#ifndef MIDDEN_MALLOC_H
#define MIDDEN_MALLOC_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Statistics. Reading them allocates nothing and makes no system call, and takes time in proportion
   to the number of threads and heaps, however many blocks there are. Other threads go on meanwhile,
   so a block that is being allocated or freed may be counted either way. Later releases only add
   fields at the end of each struct, so each function takes the size that the caller knows. */

struct midden_malloc_stats {
    uint64_t live_bytes;     /* in blocks that the program has, by their usable sizes */
    uint64_t dirty_bytes;    /* free, and not given back to the kernel */
    uint64_t metadata_bytes; /* in the allocator's own tables */
    uint64_t resident_bytes; /* those three: more than the truth by the pages never touched */
    uint64_t returned_bytes; /* free and still mapped, but costing no memory */
    uint64_t mapped_bytes;   /* resident and returned */
    uint64_t cached_bytes;   /* the part of dirty_bytes that is in threads' caches */
    uint64_t in_use_bytes;   /* in pages among blocks, unless returned: what limits apply to */
    uint64_t peak_in_use_bytes;
    uint64_t failures; /* requests that got no memory, since the start */
    /* The part of dirty_bytes that is freed blocks which libmidden-safe has yet to let go. */
    uint64_t quarantined_bytes;
};

/* Fills the first `size` bytes of *stats; pass sizeof *stats. */
void midden_malloc_get_stats(struct midden_malloc_stats *stats, size_t size);

struct midden_malloc_class_stats {
    uint64_t block_bytes; /* the size of each block; 0 for all those that have pages of their own */
    uint64_t live_bytes;
    uint64_t cached_bytes;
    uint64_t free_bytes; /* between the other two, where only this class can use it */
};

/* Fills up to `count` rows of `row_size` bytes, one for each size class from the smallest up.
   Returns how many classes there are. Their live and cached bytes add up to the totals. */
size_t midden_malloc_get_class_stats(struct midden_malloc_class_stats *rows, size_t count,
                                     size_t row_size);

struct midden_malloc_thread_stats {
    int64_t thread_id;  /* as gettid gives; 0 for the threads that have ended, and for heaps */
    int64_t live_bytes; /* what it has allocated, less what it has freed: perhaps negative */
    uint64_t cached_bytes;
};

/* Likewise, with a row for each thread that has used malloc, and a last one for those that have
   ended. Returns how many rows there are. They too add up to the totals. */
size_t midden_malloc_get_thread_stats(struct midden_malloc_thread_stats *rows, size_t count,
                                      size_t row_size);

/* Write all of the above as text, in the manner of snprintf: at most `capacity` bytes, the last of
   them a null. They return the length of the whole text. */
size_t midden_malloc_format_json(char *text, size_t capacity);
size_t midden_malloc_format_prometheus(char *text, size_t capacity);

/* Controls. Each takes the place of its setting in the environment. */

/* Empties the threads' caches and gives all free pages to the kernel, as malloc_trim does. */
void midden_malloc_purge(void);

/* How long freed pages stay resident. Returns 0, or -1 with errno EINVAL for more than a day. */
int midden_malloc_set_purge_delay(uint64_t milliseconds);

/* Whether to ask for transparent huge pages. Those that the heap has already stay. */
void midden_malloc_set_huge_pages(int enabled);

/* Whether a helper thread may give memory back while the program is idle. If not, one that is
   running has ended when this returns. */
void midden_malloc_set_helper_thread(int enabled);

/* Limits. Both apply to in_use_bytes, and 0 removes one. */

/* A request that would pass this limit, even with free memory returned, fails with ENOMEM, and new
   throws. Dirty pages go back early as the heap grows, so that they too stay within it. A limit
   below the present use frees nothing. */
void midden_malloc_set_hard_limit(size_t bytes);

typedef void midden_malloc_limit_callback(size_t in_use_bytes, void *data);

/* When a request passes this limit, free pages are purged and the callback, if there is one, is
   called. That happens again only after use has fallen below seven eighths of the limit. The
   callback runs inside that call of malloc or realloc, and may itself allocate and free. It must
   not wait for a lock that malloc's caller may hold, such as a stream's, and must return. */
void midden_malloc_set_soft_limit(size_t bytes, midden_malloc_limit_callback *callback, void *data);

/* Heaps. A heap is a set of blocks that can be limited, walked and freed all at once. They are
   blocks like any other: free, realloc and malloc_usable_size take them, and realloc keeps a block
   in its heap. Any number of threads may use a heap at the same time. */

typedef struct midden_heap midden_heap;

/* NULL, with errno ENOMEM, when memory runs out. */
midden_heap *midden_heap_create(void);

/* Free all its blocks, and the first also the heap itself; it ignores NULL. No other thread may be
   using the heap or freeing its blocks. */
void midden_heap_destroy(midden_heap *heap);
void midden_heap_clear(midden_heap *heap);

/* As the functions of libc with these names. An alignment must be a power of two. */
void *midden_heap_malloc(midden_heap *heap, size_t size);
void *midden_heap_calloc(midden_heap *heap, size_t count, size_t size);
void *midden_heap_aligned_alloc(midden_heap *heap, size_t alignment, size_t size);
char *midden_heap_strdup(midden_heap *heap, const char *text);
char *midden_heap_strndup(midden_heap *heap, const char *text, size_t most_bytes);

/* As realloc, but the result is in this heap, whichever heap the block was in, or none. */
void *midden_heap_realloc(midden_heap *heap, void *block, size_t size);

/* Midden's free, for a process in which that name may lead to another allocator's. */
void midden_heap_free(void *block);

/* The heap of a live block that starts at this address, or NULL. */
midden_heap *midden_heap_of(const void *block);

/* The usable sizes of its blocks, added up. */
size_t midden_heap_live_bytes(midden_heap *heap);

/* A request that would take that sum past this limit fails with ENOMEM; 0 removes it. A block that
   realloc moves counts twice until it has moved. A limit below the present use frees nothing, and
   each thread may still have the few blocks that are set aside for it. */
void midden_heap_set_limit(midden_heap *heap, size_t bytes);

typedef int midden_heap_visitor(void *block, size_t usable_size, void *data);

/* Visits the heap's blocks, in no order, until the visitor returns something other than 0. Returns
   that, or 0, or -1 with errno ENOMEM before any visit. No lock is held, so the visitor and other
   threads may allocate and free. A block that is freed before its turn is left out, and a new one
   may be. */
int midden_heap_walk(midden_heap *heap, midden_heap_visitor *visit, void *data);

#ifdef __cplusplus
}
#endif

#endif
