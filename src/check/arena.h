/* Where cells come from. Threads share a few arenas, each with a lock that is held for the whole
   of an allocation or a free. Whoever holds them all sees every block whole, and may rearrange
   the spans.

   Lock order: the world, the arenas in ascending order, the spaces, the page heap's. */
#ifndef MDN_CHECK_ARENA_H
#define MDN_CHECK_ARENA_H

#include "check/block.h"
#include "heap/space.h"
#include "os/lock.h"

/* The span that a size class is being served from. */
struct mdn_check_bin {
    uint64_t free_cells; /* a bit for each of the group that begins at `first` */
    size_t first;
    struct mdn_span *span;
    struct mdn_label *labels;
};

/* Blocks from one stack tend to die together. Each lane of plain cells serves some of the stacks,
   so that blocks which last lie close, and other spans come back whole. Guarded cells have the
   last. */
enum { MDN_LANES = 16 };

MDN_FAST size_t mdn_lane_of(uint32_t stack, bool guarded)
{
    return guarded ? MDN_LANES : stack % MDN_LANES;
}

struct mdn_arena {
    _Alignas(MDN_CACHE_LINE_BYTES) struct mdn_lock lock;
    bool is_locked;
    size_t quarantined_bytes;            /* not yet told to the quarantine */
    size_t allocated_bytes, freed_bytes; /* ever; more may be freed here than allocated */
    size_t blocks, guarded_blocks, misaligned_blocks; /* ever allocated */
    size_t spent;                                     /* from the token bucket: see budget.c */
    struct mdn_check_bin bins[MDN_LANES + 1][MDN_CLASS_COUNT];
};

/* The last serves signal handlers that have interrupted the allocator. */
enum { MDN_ARENA_COUNT = 17 };

extern MDN_HIDDEN struct mdn_arena mdn_arenas[MDN_ARENA_COUNT];

struct mdn_arena_user {
    struct mdn_arena *arena;
    unsigned depth; /* above 0 inside the allocator */
};

extern MDN_HIDDEN MDN_THREAD_LOCAL struct mdn_arena_user mdn_arena_user;

/* Since glibc 2.32. */
extern char __libc_single_threaded __attribute__((weak));

struct mdn_arena *mdn_arena_choose(void);

MDN_FAST struct mdn_arena *mdn_arena_enter(void)
{
    struct mdn_arena *arena = mdn_arena_user.arena;
    if (mdn_unlikely(mdn_arena_user.depth++ || !arena))
        arena = mdn_arena_choose();
    mdn_compiler_fence();
    if (!&__libc_single_threaded || !__libc_single_threaded) {
        mdn_lock_acquire(&arena->lock, MDN_RANK_ARENA);
        arena->is_locked = true;
    }
    return arena;
}

MDN_FAST void mdn_arena_leave(struct mdn_arena *arena)
{
    if (arena->is_locked) {
        arena->is_locked = false;
        mdn_lock_release(&arena->lock);
    }
    mdn_compiler_fence();
    mdn_arena_user.depth--;
}

void mdn_arenas_enter_all(void);
void mdn_arenas_leave_all(void);

/* Makes fork safe. Once, before the world starts. */
void mdn_arenas_start(void);

/* Finds a bin more free cells, in a new span only if `may_grow`. */
bool mdn_bin_refill(struct mdn_check_bin *bin, unsigned size_class, bool guarded, bool may_grow);

/* A span of one free cell, with room for its label, or NULL. Guarded if that is asked and can be
   had. `dense`: all of it will be written. */
struct mdn_span *mdn_large_span_create(size_t bytes, size_t alignment, bool guarded, bool dense);

/* Guarded blocks lie too far apart for the CPU's own prefetcher. */
void mdn_guarded_span_prefetch(const struct mdn_span *span);

/* These are for the holder of all the arenas. */

/* The checker's span after another, in address order, or the first after NULL. */
struct mdn_span *mdn_check_span_after(const struct mdn_span *span);

/* The first broken rule of the arenas, their spaces and their blocks, or NULL. Not while marking.
 */
const char *mdn_arenas_verify(void);

/* Empties the bins, and sweeps every span as mdn_space_sweep does. */
void mdn_arenas_sweep(enum mdn_swept (*sweep_span)(struct mdn_span *span, void *unused));

#endif
