/* Moving heaps for programs that describe their objects. Link with -lmidden.

   Functions marked "May move" may collect. Afterwards only the pointers in held variables, in other
   roots and in reference fields are valid, and pointers to pinned objects. Store into a reference
   field with midden_precise_store.

   Heaps are independent. Each is for one thread at a time, and threads may take turns under a lock
   of their own. A pointer to anything outside a heap, another heap's objects included, is left
   alone by it and keeps nothing alive. */
#ifndef MIDDEN_PRECISE_H
#define MIDDEN_PRECISE_H

#include <midden/type.h>

#ifdef __cplusplus
extern "C" {
#endif

/* These fields are here for the inline functions alone. More follow them. */
typedef struct midden_precise_heap {
    uintptr_t next, end;                    /* zeroed memory, ready for objects */
    uintptr_t exempt_start, exempt_bytes;   /* stores into these objects are of no interest */
    uintptr_t watched_start, watched_bytes; /* and otherwise only stores of these values */
    uintptr_t last_handle, thread;          /* the holds of the thread that last used any */
    uintptr_t reserved[8];
} midden_precise_heap;

/* Heaps. */

enum { MIDDEN_PRECISE_GENERATIONAL = 0, MIDDEN_PRECISE_COPYING = 1 };

enum {
    /* Moves all that may move at every allocation, protects the old copies and checks the barriers.
       MIDDEN_PRECISE_DEBUG=1 in the environment sets it for all heaps. */
    MIDDEN_PRECISE_DEBUG = 1,
    /* Finalizers run only in midden_precise_run_finalizers and midden_precise_destroy. */
    MIDDEN_PRECISE_MANUAL_FINALIZERS = 2,
    /* The old space is compacted only by midden_precise_collect, and when memory runs out. */
    MIDDEN_PRECISE_MANUAL_EVACUATION = 4
};

/* The extents of a pause. A heap has the last two only if it has a pause target, or is stepped. */
enum {
    MIDDEN_PRECISE_MINOR = 0,
    MIDDEN_PRECISE_FULL = 1,      /* a full collection, or the step that ends one */
    MIDDEN_PRECISE_STEP = 2,      /* any other step of a full collection */
    MIDDEN_PRECISE_EVACUATION = 3 /* compacts the old space, after the last step */
};

/* Zero is the default for each. Later releases only add fields at the end. */
struct midden_precise_options {
    unsigned mode;
    unsigned flags;
    size_t limit_bytes;    /* at least 256 KiB */
    size_t nursery_bytes;  /* 32 KiB to 1 GiB; by default it follows the cache and the survivors */
    size_t growth_percent; /* of the live bytes, between full collections; at most 10,000 */

    /* Neither of these may call Midden. The first visits more roots, such as an interpreter's
       stack; the second is told of each pause once it is over. */
    void (*trace_roots)(void *data, midden_visitor *visit, void *context);
    void (*collected)(void *data, unsigned extent, uint64_t pause_ns);
    void *data;

    /* If set, a generational heap makes its full collections in steps of at most this long. */
    uint64_t pause_target_ns;

    /* Up to a quarter of the limit, which is held back until an allocation has failed. The program
       can then build its error. It is held back again once a collection leaves room. */
    size_t reserve_bytes;
};

/* Pass sizeof *options; NULL options are the defaults. On failure the result is NULL and errno is
   ENOMEM, or EINVAL after a message on standard error. */
midden_precise_heap *midden_precise_create(const struct midden_precise_options *options,
                                           size_t options_size);

/* Runs every finalizer that has not run, but none that those add, then frees the heap and all in
   it. NULL is ignored. */
void midden_precise_destroy(midden_precise_heap *heap);

/* May move. MIDDEN_PRECISE_FULL also compacts the heap and gives memory back. MIDDEN_PRECISE_STEP
   begins a full collection, or makes the shortest step of the one under way. A copying heap's
   collections are all full. Returns 0, or -1 with errno ENOMEM if the system has no memory to
   collect with. */
int midden_precise_collect(midden_precise_heap *heap, unsigned extent);

/* May move. For idle time: works for about this long on the full collection that is under way, or
   begins one if it is half due. Returns 1 if there is more to do, 0 if not, or fails as above. */
int midden_precise_step(midden_precise_heap *heap, uint64_t budget_ns);

/* Changes limit_bytes; 0 is no limit. Returns 0, or -1 with errno EINVAL if the heap holds more
   than that now, or could not have been created with it. */
int midden_precise_set_limit(midden_precise_heap *heap, size_t limit_bytes);

/* Reports a change in the memory that objects own outside the heap: positive as they get it,
   negative as they free it. Growth brings collections sooner, and does not count against the limit.
   This moves nothing. */
void midden_precise_note_outside_bytes(midden_precise_heap *heap, ptrdiff_t change);

/* Later releases only add fields at the end. */
struct midden_precise_stats {
    uint64_t minor_collections, full_collections;
    uint64_t heap_bytes;      /* held for objects now, used or not: what the limit caps */
    uint64_t peak_heap_bytes; /* the most that heap_bytes has been */
    uint64_t live_bytes;      /* survived the last full collection */
    uint64_t allocated_bytes; /* since the start, with headers */
    uint64_t copied_bytes;    /* by collections, since the start */
    uint64_t total_pause_ns;
    uint64_t longest_pause_ns;
    uint64_t finalizers_run;
    uint64_t steps;       /* of full collections */
    uint64_t evacuations; /* times that the old space was compacted */
    uint64_t longest_evacuation_ns;
    uint64_t outside_bytes; /* the sum of what has been reported */
};

/* Fills the first `size` bytes of *stats; pass sizeof *stats. */
void midden_precise_get_stats(const midden_precise_heap *heap, struct midden_precise_stats *stats,
                              size_t size);

/* May move. Makes a full collection, then visits each object. The visitor may read objects, and may
   not call anything that takes the heap but midden_precise_hash. Fails as collecting does. */
int midden_precise_walk(midden_precise_heap *heap, midden_object_visitor *visit, void *data);

/* May move. A walk that adds up the objects of each type. Its visitor may use the heap. */
int midden_precise_census(midden_precise_heap *heap, midden_census_visitor *visit, void *data);

/* What the inline functions call when they cannot finish. */
void *midden_precise_alloc_slow(midden_precise_heap *heap, const midden_type *type, size_t length);
void midden_precise_store_slow(midden_precise_heap *heap, void *object, void *field, void *value);
void midden_precise_store_tagged_slow(midden_precise_heap *heap, void *object, void *field,
                                      uint64_t word);
__attribute__((cold)) void midden_precise_switch_thread(midden_precise_heap *heap);

/* Allocation. */

/* May move. A zeroed object with `length` elements, fewer than 2^32. When the limit or memory runs
   out, and full collections free too little, the result is NULL, errno is ENOMEM and the heap is
   whole. */
static inline void *midden_precise_alloc_array(midden_precise_heap *heap, const midden_type *type,
                                               size_t length)
{
    size_t bytes = type->inline_bytes + ((length * type->element_bytes + 7) & ~(size_t)7);
    uintptr_t start = heap->next, end = start + bytes;
    if (__builtin_expect(length > 0xffff || end > heap->end, 0))
        return midden_precise_alloc_slow(heap, type, length);
    uint64_t header = type->header | (uint64_t)length << 32;
    heap->next = end;
    __builtin_memcpy((void *)start, &header, sizeof header);
    if (!(start + sizeof header))
        __builtin_unreachable();
    return (void *)(start + sizeof header);
}

/* May move. The same, with no elements. */
static inline void *midden_precise_alloc(midden_precise_heap *heap, const midden_type *type)
{
    return midden_precise_alloc_array(heap, type, 0);
}

/* The write barrier. A plain store will do for NULL, for an immediate, and for any field of the
   newest object until the next call that may move. */

/* Sets a reference field of an object. A pointer may carry a tag only in its low three bits. */
static inline void midden_precise_store(midden_precise_heap *heap, void *object, void *field,
                                        void *value)
{
    if (__builtin_expect((uintptr_t)object - heap->exempt_start >= heap->exempt_bytes, 0) &&
        (uintptr_t)value - heap->watched_start < heap->watched_bytes)
        midden_precise_store_slow(heap, object, field, value);
    else
        __builtin_memcpy(field, &value, sizeof value);
}

/* The same for a word that may also have a tag in its high 17 bits, as a NaN-boxed value has. */
static inline void midden_precise_store_tagged(midden_precise_heap *heap, void *object, void *field,
                                               uint64_t word)
{
    if (__builtin_expect((uintptr_t)object - heap->exempt_start >= heap->exempt_bytes, 0) &&
        (word - heap->watched_start) << 17 >> 17 < heap->watched_bytes)
        midden_precise_store_tagged_slow(heap, object, field, word);
    else
        __builtin_memcpy(field, &word, sizeof word);
}

/* Stands for the barrier on all of an object's fields, after a memmove, say. Call it before the
   next call that may move. */
void midden_precise_touch(midden_precise_heap *heap, void *object);

/* The same for `count` of its elements, from `first`. */
void midden_precise_touch_elements(midden_precise_heap *heap, void *object, size_t first,
                                   size_t count);

/* Roots. Each holds whatever a reference field may. */

/* Makes a pointer variable a root until the end of the block: collections keep its object alive,
   and update it. This is a declaration. The functions below are what it is made of. */
#define MIDDEN_HOLD(heap, variable)                                                                \
    midden_handle midden_handle_##variable[sizeof(variable) == sizeof(void *) ? 1 : -1];           \
    __attribute__((cleanup(midden_precise_close_scope), unused))                                   \
    const midden_scope midden_scope_##variable =                                                   \
        midden_precise_hold(heap, midden_handle_##variable, (void *)&(variable))

/* Each thread's handles on a heap form a stack, in the program's own memory. Its fields are the
 * heap's. */
typedef struct {
    void *variable;
    uintptr_t outer;
} midden_handle;

/* A height of that stack. */
typedef struct {
    midden_precise_heap *heap;
    uintptr_t last_handle;
} midden_scope;

/* Makes the heap's stack of handles the calling thread's. The functions below do this. */
static inline void midden_precise_claim_handles(midden_precise_heap *heap)
{
    uintptr_t thread;
#ifdef __x86_64__
    __asm__("mov {%%fs:0, %0|%0, fs:0}" : "=r"(thread));
#else
    thread = (uintptr_t)__builtin_thread_pointer();
#endif
    if (__builtin_expect(heap->thread != thread, 0))
        midden_precise_switch_thread(heap);
}

static inline midden_scope midden_precise_open_scope(midden_precise_heap *heap)
{
    midden_precise_claim_handles(heap);
    midden_scope scope = {heap, heap->last_handle};
    return scope;
}

/* Drops the thread's handles since it opened the scope. After a longjmp past any, do this first. */
static inline void midden_precise_close_scope(const midden_scope *scope)
{
    midden_precise_claim_handles(scope->heap);
    scope->heap->last_handle = scope->last_handle;
}

/* Opens a scope in which the pointer at `variable` is a root. The handle and the variable must
   last until that scope, or one around it, is closed. */
static inline midden_scope midden_precise_hold(midden_precise_heap *heap, midden_handle *handle,
                                               void *variable)
{
    midden_scope scope = midden_precise_open_scope(heap);
    handle->variable = variable;
    handle->outer = scope.last_handle;
    heap->last_handle = (uintptr_t)handle;
    return scope;
}

/* Makes roots of `count` pointers outside the heap, which need no barrier. Returns 0, or -1 with
   errno EINVAL or ENOMEM. */
int midden_precise_add_roots(midden_precise_heap *heap, void *first, size_t count);

/* Undoes the last midden_precise_add_roots with this address, if there is one. */
void midden_precise_remove_roots(midden_precise_heap *heap, void *first);

/* Keeps an object alive and where it is, until as many calls of midden_precise_unpin. Returns 0,
   or -1 with errno ENOMEM. */
int midden_precise_pin(midden_precise_heap *heap, void *object);
void midden_precise_unpin(midden_precise_heap *heap, void *object);

/* A well-mixed number that stays the same for as long as the object lives. */
uint64_t midden_precise_hash(midden_precise_heap *heap, void *object);

/* Weak references and ephemerons. They are objects in the heap, and move like any other. */

typedef struct midden_precise_weak midden_precise_weak;

/* May move, but holds its arguments meanwhile. An ephemeron keeps its value alive only while
   something else keeps its key alive. Once the key is found unreachable, before its finalizer
   runs, both become NULL, unless the ephemeron is unreachable too. Fails as allocation does. */
midden_precise_weak *midden_precise_ephemeron_new(midden_precise_heap *heap, void *key,
                                                  void *value);

/* May move. A weak reference is an ephemeron with no value. */
midden_precise_weak *midden_precise_weak_new(midden_precise_heap *heap, void *target);

/* The target or key. */
void *midden_precise_weak_get(const midden_precise_weak *weak);

void *midden_precise_ephemeron_value(const midden_precise_weak *ephemeron);

/* Does nothing once the key is NULL. */
void midden_precise_ephemeron_set_value(midden_precise_heap *heap, midden_precise_weak *ephemeron,
                                        void *value);

/* Finalizers. A type's `destroy` is one, for each of its objects. */

typedef void midden_precise_finalizer(midden_precise_heap *heap, void *object, void *data);

/* Calls finalizer(heap, object, data) once, after the object becomes unreachable, from a call that
   may move. It may use the heap, and may keep the object; it must return. Objects that die
   together are finalized in no set order, cycles included. `data` is not a root. Returns 0, or -1
   with errno EINVAL or ENOMEM. */
int midden_precise_add_finalizer(midden_precise_heap *heap, void *object,
                                 midden_precise_finalizer *finalizer, void *data);

/* Cancels all of an object's finalizers that have not begun to run, its type's `destroy` included.
   Others may be added afterwards. */
void midden_precise_cancel_finalizers(midden_precise_heap *heap, void *object);

/* May move. Runs the finalizers that are due, and counts them. */
size_t midden_precise_run_finalizers(midden_precise_heap *heap);

#ifdef __cplusplus
}
#endif

#endif
