/* Heaps inside a buffer that the caller owns. Link with -lmidden, or compile src/region into
   firmware: it needs only memcpy, memmove and memset.

   All of a heap's state is in its buffer, as offsets, so the buffer may be copied, saved, or
   mapped at another address or by another process. A region holds at most 4 GiB. Let one thread or
   process at a time use a region, or give it a lock with midden_region_set_lock. */
#ifndef MIDDEN_REGION_H
#define MIDDEN_REGION_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* One process's handle on a region: the buffer's address, the policy's code and the callbacks.
   It holds nothing of the heap, and needs no closing. */
struct midden_region {
    void *opaque[32];
};

enum midden_region_error {
    MIDDEN_REGION_OK,
    MIDDEN_REGION_BAD_OPTION,
    MIDDEN_REGION_TOO_SMALL,
    MIDDEN_REGION_TOO_LARGE,
    MIDDEN_REGION_NOT_A_REGION,
    MIDDEN_REGION_OTHER_VERSION,
    MIDDEN_REGION_OTHER_POLICY,
    MIDDEN_REGION_MISALIGNED,
    MIDDEN_REGION_FOREIGN_POINTER,
    MIDDEN_REGION_NOT_A_BLOCK,
    MIDDEN_REGION_ALREADY_FREE,
    MIDDEN_REGION_DAMAGED,
};

const char *midden_region_error_text(enum midden_region_error error);

/* Policies. Pass one's name to midden_region_create. Only those that are named get linked. */

typedef void midden_region_policy(struct midden_region *region);

midden_region_policy midden_region_default;    /* constant time, with headerless small cells */
midden_region_policy midden_region_realtime;   /* the least code, and the shortest worst case */
midden_region_policy midden_region_bump;       /* always at the top; mark and release */
midden_region_policy midden_region_implicit;   /* searches every block */
midden_region_policy midden_region_explicit;   /* searches a circular list of the free blocks */
midden_region_policy midden_region_segregated; /* a list for each power of two */
midden_region_policy midden_region_tree;       /* exact best fit, from a balanced tree */

enum midden_region_fit { MIDDEN_REGION_FIRST_FIT, MIDDEN_REGION_NEXT_FIT, MIDDEN_REGION_BEST_FIT };
enum midden_region_order { MIDDEN_REGION_LIFO, MIDDEN_REGION_FIFO, MIDDEN_REGION_ADDRESS_ORDER };

/* Zero is the default for all but the first. A choice that the policy lacks is refused. The
   struct may be an earlier release's, or a later one's with its added fields zero. */
struct midden_region_options {
    size_t struct_bytes;            /* sizeof(struct midden_region_options) */
    size_t alignment;               /* of every block: 8, the default, or 16 */
    size_t limit_bytes;             /* the most that the buffer may grow to; 4 GiB by default */
    enum midden_region_fit fit;     /* implicit and explicit */
    enum midden_region_order order; /* explicit */
    bool defers_coalescing;         /* segregated */
    bool is_collected;              /* all but realtime; see midden_region_set_roots */
    /* All but realtime. Spends a byte a block so that statistics see padding. */
    bool keeps_sizes;
    /* Without this the limit is the buffer's size. See midden_region_set_growth. */
    bool can_grow;
};

/* Starts an empty heap in a buffer of any alignment. `options` may be NULL. */
enum midden_region_error midden_region_create(struct midden_region *region, void *buffer,
                                              size_t bytes, midden_region_policy *policy,
                                              const struct midden_region_options *options);

/* Takes up the heap that a buffer already holds, and writes nothing. The buffer's address may
   differ from the first one by any multiple of the region's alignment. Only the control data is
   examined; midden_region_check examines the rest. */
enum midden_region_error midden_region_attach(struct midden_region *region, void *buffer,
                                              size_t bytes, midden_region_policy *policy);

/* Frees everything at once. */
void midden_region_reset(struct midden_region *region);

/* Allocation. A size of 0 gives a real block. NULL means that there is no room. */

void *midden_region_alloc(struct midden_region *region, size_t size);
void *midden_region_calloc(struct midden_region *region, size_t count, size_t size);

/* Also NULL unless the alignment is a power of two. */
void *midden_region_alloc_aligned(struct midden_region *region, size_t alignment, size_t size);

/* A NULL block is allocated. On failure the block is untouched. */
void *midden_region_realloc(struct midden_region *region, void *block, size_t size);

/* Ignores NULL. Anything else that is not a live block is an error, and changes nothing. */
enum midden_region_error midden_region_free(struct midden_region *region, void *block);

/* 0 for anything but a live block. */
size_t midden_region_usable_size(const struct midden_region *region, const void *block);

/* Merges the free memory that the policy has set aside. A request does so before it fails. */
void midden_region_coalesce(struct midden_region *region);

/* Names for blocks that hold wherever the buffer is mapped. NULL is offset 0. */
uint32_t midden_region_offset(const struct midden_region *region, const void *pointer);
void *midden_region_pointer(const struct midden_region *region, uint32_t offset);

/* One pointer kept in the region, from which whoever attaches can find the rest. It is also a
   root for the collector. */
void midden_region_set_anchor(struct midden_region *region, void *pointer);
void *midden_region_anchor(const struct midden_region *region);

/* Callbacks belong to the handle, so set them again after attaching. */

/* As sbrk: adds `bytes` to the end of the buffer and returns its former end. Any other result,
   such as NULL or (void *)-1, is a refusal. */
typedef void *midden_region_grow_fn(size_t bytes, void *context);

/* For a region made with can_grow that is still short of its limit. It asks for multiples of
   step_bytes, or for what is left. */
enum midden_region_error midden_region_set_growth(struct midden_region *region,
                                                  midden_region_grow_fn *grow, size_t step_bytes,
                                                  void *context);

/* Hears of each bad pointer that free, realloc or release is given. */
typedef void midden_region_misuse_fn(enum midden_region_error error, const void *pointer,
                                     void *context);
void midden_region_set_misuse_handler(struct midden_region *region,
                                      midden_region_misuse_fn *handler, void *context);

/* Hears of each request that finds no room, and returns true to have it tried again. It may use the
   region, to free a cache for instance. `size` is SIZE_MAX if calloc's product overflows. */
typedef bool midden_region_failure_fn(size_t size, void *context);
void midden_region_set_failure_handler(struct midden_region *region,
                                       midden_region_failure_fn *handler, void *context);

/* From now on each function holds this lock while it uses the heap, except those that set
   callbacks or deal in offsets and the anchor. Set it before the handle is shared. The misuse and
   failure handlers are called without the lock, and the other callbacks and visitors with it.
   Two NULLs remove it. */
typedef void midden_region_lock_fn(void *context);
enum midden_region_error midden_region_set_lock(struct midden_region *region,
                                                midden_region_lock_fn *lock,
                                                midden_region_lock_fn *unlock, void *context);

/* Banks: several buffers in one heap. */

/* Makes `region` stand for another region too, which may lie anywhere. Requests try the banks in
   the order of their adding. Offsets, the anchor, the extent and growth remain each bank's own.
   The bank's handle still serves for that bank alone, under the lock of `region`. Neither handle
   may be moved or made anew while the other is in use.

   Refused if the buffers overlap or differ in alignment, if either is collected or has the bump
   policy, if `region` is itself a bank, or if `bank` is part of such a heap already. */
enum midden_region_error midden_region_add_bank(struct midden_region *region,
                                                struct midden_region *bank);

/* Mark and release, for the bump policy. */

/* A mark takes 16 bytes. 0 if there is no room, or under another policy. */
uint32_t midden_region_mark(struct midden_region *region);

/* Frees the mark and all that came after it, blocks that realloc has since moved included. */
enum midden_region_error midden_region_release(struct midden_region *region, uint32_t mark);

/* Collection, for a region made with is_collected. A block lives while an aligned pointer to
   any of its bytes, or just past its end, is in a root or in a live block. Offsets do not count. */

/* Calls midden_region_scan for each root, and nothing else that changes the region. */
typedef void midden_region_roots_fn(struct midden_region *region, void *context);

/* From now on a request that finds no room collects, and tries again. */
enum midden_region_error midden_region_set_roots(struct midden_region *region,
                                                 midden_region_roots_fn *roots, void *context);

/* Keeps what this memory points to. Does nothing outside the roots callback. */
void midden_region_scan(struct midden_region *region, const void *start, size_t bytes);

/* Returns the bytes reclaimed, headers included. Does nothing until roots are set. */
size_t midden_region_collect(struct midden_region *region);

/* Inspection. */

/* The `free_bytes` of the statistics, in a time that depends only on the number of banks. A region
   that was saved with version 1 of the layout is walked instead. */
size_t midden_region_free_bytes(const struct midden_region *region);

/* The least that this has been since the last reset, likewise. Memory that has been added counts
   as if it had always been there. With version 1 of the layout it is a lower bound. */
size_t midden_region_least_free_bytes(const struct midden_region *region);

/* Starts that record again from what is free now. */
void midden_region_reset_least_free(struct midden_region *region);

enum midden_region_use {
    MIDDEN_REGION_LIVE,
    MIDDEN_REGION_FREE,
    MIDDEN_REGION_SET_ASIDE, /* a vacant cell, or a block whose coalescing is deferred */
    MIDDEN_REGION_CONTROL,   /* the allocator's own */
};

struct midden_region_piece {
    enum midden_region_use use;
    size_t offset, bytes; /* its header included */
    void *block;          /* for a live piece, as is the next */
    size_t usable_bytes;
};

/* Visits pieces that cover the region, bank by bank and in address order, until the visitor returns
   false. It must not change the region. False if it was stopped, or met a damaged header. */
typedef bool midden_region_visit_fn(const struct midden_region_piece *piece, void *context);
bool midden_region_walk(const struct midden_region *region, midden_region_visit_fn *visit,
                        void *context);

struct midden_region_stats {
    size_t region_bytes;   /* the sum of the next five */
    size_t live_bytes;     /* usable; with keeps_sizes, exactly what was asked for */
    size_t overhead_bytes; /* the rest of the live blocks */
    size_t free_bytes;
    size_t set_aside_bytes;
    size_t control_bytes;
    size_t live_blocks, free_blocks;
    size_t largest_free_bytes; /* a request for this much, or less, will succeed, unless it is 0 */
    size_t peak_extent_bytes;  /* since the last reset */
    /* In thousandths: overhead over live and overhead together, and the share of free and
       set-aside memory that lies outside the largest free block. */
    size_t internal_fragmentation, external_fragmentation;
};

/* Walks the heap. `stats_bytes` is sizeof *stats. */
void midden_region_get_stats(const struct midden_region *region, struct midden_region_stats *stats,
                             size_t stats_bytes);

/* The offset just past the last block, in constant time. */
size_t midden_region_extent(const struct midden_region *region);

/* The first rule that the heap breaks, or NULL. Unless `offset` is NULL, it is told where. */
const char *midden_region_check(const struct midden_region *region, size_t *offset);

#ifdef __cplusplus
}
#endif

#endif
