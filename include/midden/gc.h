/* Midden's conservative garbage collector. Link with -lmidden.

   A block lives while a pointer to any of its bytes, or just past its end, can be reached from
   a root: a thread's registers, stack, thread-locals or pthread keys, the globals of any loaded
   library, an uncollectable block, or a range given to midden_gc_add_roots. Memory from malloc
   or mmap is not searched. Pointers must be stored aligned and undisguised. For C++,
   <midden/gc.hpp> has allocators with which the standard containers are searched.

   Any thread may call any function here, with no set-up. None is async-signal-safe. */
#ifndef MIDDEN_GC_H
#define MIDDEN_GC_H

#include <stddef.h>
#include <stdint.h>

#include <midden/why.h>

#ifdef __cplusplus
extern "C" {
#endif

#define MIDDEN_GC_ALLOCATOR __attribute__((malloc, alloc_size(1), warn_unused_result))

/* Allocation. Blocks are aligned to 16 bytes, and a size of 0 gives a real block. When memory
   or the heap limit runs out even after a collection, the result is NULL and errno is ENOMEM. */

/* A zeroed block that may hold pointers. */
void *midden_gc_alloc(size_t size) MIDDEN_GC_ALLOCATOR;

/* A block that is never searched for pointers. Its contents start undefined. */
void *midden_gc_alloc_pointer_free(size_t size) MIDDEN_GC_ALLOCATOR;

/* A zeroed block that is a root, and lives until midden_gc_free. */
void *midden_gc_alloc_uncollectable(size_t size) MIDDEN_GC_ALLOCATOR;

/* Resizes a block, keeping its kind, its contents and its finalizer; new bytes are zero unless
   it is pointer-free. If it moves, the old block is freed. A NULL block is allocated as by
   midden_gc_alloc. On failure the old block is untouched. */
void *midden_gc_realloc(void *block, size_t size) __attribute__((warn_unused_result));

/* Frees a block now, cancels its finalizer and clears weak references to it. NULL is ignored.
   Anything else that is not the start of a live block aborts with a message. */
void midden_gc_free(void *block);

/* The start of the live block that holds this address, or NULL. */
void *midden_gc_base(const void *address);

/* How many bytes may be used from the start of the block that holds this address, or 0. */
size_t midden_gc_size(const void *address);

/* Collection. */

/* Collects now, then runs the finalizers that became due. */
void midden_gc_collect(void);

/* No collection runs between these two calls, which nest: not even one that is asked for. */
void midden_gc_disable(void);
void midden_gc_enable(void);

/* Caps the bytes that the heap's blocks may occupy; 0 removes the cap. */
void midden_gc_set_heap_limit(size_t bytes);

/* Short pauses. A cycle does a collection's marking in steps, between which the program runs,
   and ends in a short stop of all threads. Where the kernel cannot say which pages were written,
   each collection is one whole pause instead, and a message says so. */

/* Aims to hold no thread for longer than this at a time; 0, the default, sets no target.
   MIDDEN_GC_PAUSE_MS gives the first value. midden_gc_collect still makes one whole pause. */
void midden_gc_set_pause_target(uint64_t nanoseconds);
uint64_t midden_gc_get_pause_target(void);

/* With 0, allocating neither collects nor steps unless memory has run out, so the heap grows
   until the program calls midden_gc_step or midden_gc_collect. The default is 1. */
void midden_gc_set_automatic(int is_automatic);

/* Whether enough has been allocated to collect, or a cycle is under way. It never waits. */
int midden_gc_is_due(void);

/* Works for about this long on the cycle under way, or on a new one if a collection is due.
   Returns 1 if there is more to do. The step that ends a cycle then runs finalizers. */
int midden_gc_step(uint64_t budget_ns);

/* Begins a cycle, due or not, unless one is under way. */
void midden_gc_start_cycle(void);

enum midden_gc_pause_kind {
    MIDDEN_GC_PAUSE_STOP, /* every thread was held */
    MIDDEN_GC_PAUSE_STEP  /* one thread did some of the work */
};

/* Later releases only add fields at the end. */
struct midden_gc_pause {
    uint64_t start_ns; /* by CLOCK_MONOTONIC */
    uint64_t duration_ns;
    enum midden_gc_pause_kind kind;
};

typedef void midden_gc_pause_callback(const struct midden_gc_pause *pause, void *data);

/* Calls callback(pause, data) after each pause, in a thread that is allocating, stepping or
   collecting, with no lock held; so two calls may overlap. It may allocate, which then collects
   nothing, and it must return. NULL removes it. */
void midden_gc_set_pause_callback(midden_gc_pause_callback *callback, void *data);

/* Roots. */

/* Searches [start, start + size) in every collection. Returns 0, or -1 with errno set. */
int midden_gc_add_roots(const void *start, size_t size);

/* Forgets every added range that lies wholly inside [start, start + size). */
void midden_gc_remove_roots(const void *start, size_t size);

/* Declares a fiber's stack, without its guard pages: it is searched whether the fiber runs or
   is parked. Keep the fiber's saved registers (its ucontext_t) on it, or in other searched
   memory. Returns 0, or -1 with errno set. */
int midden_gc_add_stack(const void *lowest, size_t size);

/* Call before the stack's memory is freed. */
void midden_gc_remove_stack(const void *lowest, size_t size);

/* Returns function(argument), during which collections do not interrupt this thread, so its
   system calls see no EINTR from them. The function must not store or move pointers to
   collected blocks, nor start a thread. What the caller held stays alive. */
void *midden_gc_call_blocking(void *(*function)(void *), void *argument);

/* Finalizers. */

typedef void midden_gc_finalizer(void *block, void *data);

/* Calls finalizer(block, data) once, after the block becomes unreachable, in a thread that is
   allocating or collecting. The block and all it points to are intact then. Blocks that die
   together are finalized in no set order, cycles included. `data` is a root until the call.
   A second call replaces the finalizer, and NULL cancels it. Returns 0, or -1 with errno
   EINVAL (not the start of a live block) or ENOMEM. */
int midden_gc_set_finalizer(void *block, midden_gc_finalizer *finalizer, void *data);

/* Weak references. */

typedef struct midden_gc_weak midden_gc_weak;

/* A reference that does not keep its target alive; it is itself a collected block. The target
   may be any address inside a live block. NULL with errno EINVAL or ENOMEM on failure. */
midden_gc_weak *midden_gc_weak_new(void *target);

/* The target, or NULL once it was freed or found unreachable (before its finalizer runs). */
void *midden_gc_weak_get(const midden_gc_weak *weak);

/* Statistics and checking. */

/* Later releases only add fields at the end. */
struct midden_gc_stats {
    uint64_t collections;
    uint64_t heap_bytes;      /* held for blocks now, used or not */
    uint64_t peak_heap_bytes; /* the most that heap_bytes has been */
    uint64_t live_bytes;      /* survived the last collection */
    uint64_t allocated_bytes; /* since the start; counted a span of cells at a time */
    uint64_t reclaimed_bytes; /* by collections, since the start */
    uint64_t total_pause_ns;
    uint64_t longest_pause_ns;
    uint64_t finalizers_run;
    uint64_t markers; /* threads that marked in the last collection */
    uint64_t pauses;  /* stops and steps */
    uint64_t pauses_over_target;
    uint64_t median_pause_ns; /* these two are up to a sixteenth too high */
    uint64_t p99_pause_ns;
};

/* Fills the first `size` bytes of *stats; pass sizeof *stats. Under a pause target, what the
   last cycle found dead counts as live until allocations or steps have swept it. */
void midden_gc_get_stats(struct midden_gc_stats *stats, size_t size);

/* Checks every invariant of the heap. Returns 0 in silence, or prints the first broken rule
   to standard error and returns -1. */
int midden_gc_check_heap(void);

/* The inline fast path. Use only the two functions at the end: the rest is here for them. */

/* Code for a library that is loaded by dlopen, against a MIDDEN_PLUGIN build, defines this. */
#ifdef MIDDEN_PLUGIN
#define MIDDEN_THREAD_LOCAL __thread
#else
#define MIDDEN_THREAD_LOCAL __thread __attribute__((tls_model("initial-exec")))
#endif

/* One thread's run of ready cells of one size. Its size and first two fields never change. */
struct midden_gc_bin {
    uintptr_t next, end;
    uintptr_t reserved[6];
};

enum { MIDDEN_GC_INLINE_BYTES = 256, MIDDEN_GC_BINS_PER_KIND = 96 };

extern MIDDEN_THREAD_LOCAL struct midden_gc_bin *midden_gc_bins;

static inline void *midden_gc_bin_take(struct midden_gc_bin *bin, size_t cell_bytes)
{
    uintptr_t cell = bin->next;
    if (__builtin_expect(cell == bin->end, 0))
        return NULL;
    /* A collection may start at any instruction. Past the store only our copy holds the cell,
       so the compiler must not be able to work it out again from the bin. */
    void *block;
    __asm__("" : "=r"(block) : "0"(cell));
    __atomic_store_n(&bin->next, cell + cell_bytes, __ATOMIC_RELAXED);
    __asm__ volatile("" : "+r"(block) : : "memory");
    if (!block)
        __builtin_unreachable();
    return block;
}

static inline void *midden_gc_try_alloc(size_t kind, size_t size)
{
    struct midden_gc_bin *bins = midden_gc_bins;
    if (__builtin_expect(size >= MIDDEN_GC_INLINE_BYTES || !bins, 0))
        return NULL;
    size_t granules = size / 16 + 1;
    return midden_gc_bin_take(&bins[kind * MIDDEN_GC_BINS_PER_KIND + granules], granules * 16);
}

/* As midden_gc_alloc, with no call in the usual case. Best with a constant size. */
static inline void *midden_gc_alloc_inline(size_t size)
{
    void *block = midden_gc_try_alloc(0, size);
    return block ? block : midden_gc_alloc(size);
}

/* As midden_gc_alloc_pointer_free, likewise. */
static inline void *midden_gc_alloc_pointer_free_inline(size_t size)
{
    void *block = midden_gc_try_alloc(1, size);
    return block ? block : midden_gc_alloc_pointer_free(size);
}

#ifdef __cplusplus
}
#endif

#endif
