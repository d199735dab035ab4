/* The host interface: what an adapter in another library needs from the collector, beyond
   midden/gc.h. It is exported under the symbol version MIDDEN_PRIVATE and is not installed, so
   it may change with any release.

   "Locked" means that the caller holds the collector's lock. The lock is recursive, and every
   other function takes it as needed. Nothing here sets errno or pads a size. */
#ifndef MDN_GC_HOST_H
#define MDN_GC_HOST_H

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <midden/gc.h>

struct mdn_marker;
struct mdn_thread;

/* While it is held no collection starts, and none is under way except in hooks. */
void midden_host_lock(void);
void midden_host_unlock(void);
bool midden_host_is_locked(void); /* by the caller; for assertions */

/* Locked: these go around a client's code that may leave by longjmp or an exception. If the caller
   is the only thread that allocates, that code may lose one level of the lock and see collections.
   So the world must be running, and the host's state whole. The second call has the lock again. */
void midden_host_callback_begin(void);
void midden_host_callback_end(void);

/* Takes the lock from any such code of this thread's, as a collection would. */
void midden_host_abandon_callbacks(void);

/* A host whose callbacks run locked calls these around fork, before any other lock is taken for it.
   They nest. */
void midden_host_fork_begin(void);
void midden_host_fork_end(bool in_child);

/* Locked, before such a callback: waits until no other thread is between those two calls. One level
   of the lock is given up meanwhile. False if the time ran out. */
bool midden_host_await_forks(unsigned most_ms);

/* A fork that takes this long is probably waiting for a lock of the caller's, and then going on is
   the lesser risk. */
enum { MIDDEN_HOST_FORK_WAIT_MS = 3000 };

/* All of the above in one: takes the lock, waits for forks, and makes a callback. */
void *midden_host_call_locked(void *(*function)(void *), void *argument);

/* At MIDDEN_EVENT_STOPPING: lets the threads that have just unlocked in that function leave it. */
void midden_host_await_locked_calls(void);

/* Kinds. */

enum {
    MIDDEN_KIND_SCANNED,
    MIDDEN_KIND_POINTER_FREE,
    MIDDEN_KIND_UNCOLLECTABLE,
    MIDDEN_KIND_BUILT_IN_COUNT,
    MIDDEN_KIND_LIMIT = 64
};

/* Larger blocks have pages to themselves. */
enum { MIDDEN_HOST_CELL_BYTES = 64 * 1024 };

struct midden_host_kind {
    bool zeroed;
    bool scanned;       /* every word is a guess, unless there is a tracer */
    bool uncollectable; /* every live block is a root */
    bool exact;         /* held only at offset 0 or an allowed one, except from stacks */
    /* Marks what a block points to. Runs with the world stopped, on any marker thread, perhaps
       twice for one block. It may meet a block that is still all zero, never a dead one. A block
       of over MIDDEN_HOST_CELL_BYTES that is not live yet is being zeroed, and holds garbage. */
    void (*tracer)(struct mdn_marker *marker, void *block, size_t bytes, void *data);
    void *data;
    /* What the tracer marks can change only if the block is written. It may then also run in a
       cycle, while the program writes or frees the block. Other tracers run again in each stop. */
    bool is_self_contained;
    /* The tracer takes every word for a guess, and only skips the pages that were never touched. */
    bool is_sparse;
};

/* The new kind's number, or -1 when there are too many. */
int midden_host_kind_new(const struct midden_host_kind *kind);

void midden_host_kind_set_exact(size_t kind, bool exact);

/* Lets pointers this far into a block hold blocks of exact kinds. False past the limit. */
enum { MIDDEN_OFFSET_LIMIT = 4096 };
bool midden_host_allow_offset(size_t offset);

/* Allocation. */

/* The size class of each size up to the limit, by 16-byte granules. All zero, which is a bin
   that stays empty, until the collector starts. */
enum { MIDDEN_HOST_FAST_BYTES = 4096 };
extern uint8_t midden_host_classes[MIDDEN_HOST_FAST_BYTES / 16 + 1];

/* Where a size's bin lies among any thread's bins. A host may keep a table of these; 0 is a bin
   that stays empty. */
static inline size_t midden_host_bin_offset(size_t kind, size_t bytes)
{
    size_t size_class = midden_host_classes[(bytes + 15) / 16];
    return (kind * MIDDEN_GC_BINS_PER_KIND + size_class) * sizeof(struct midden_gc_bin);
}

/* The fast paths of midden_host_alloc; NULL means call that. */

static inline void *midden_host_try_bin(size_t offset)
{
    char *bins = (char *)midden_gc_bins;
    if (__builtin_expect(!bins, 0))
        return NULL;
    struct midden_gc_bin *bin = (struct midden_gc_bin *)(bins + offset);
    return midden_gc_bin_take(bin, bin->reserved[0]); /* the bin's cell size */
}

static inline void *midden_host_try_alloc(size_t kind, size_t bytes)
{
    if (__builtin_expect(bytes > MIDDEN_HOST_FAST_BYTES, 0))
        return NULL;
    return midden_host_try_bin(midden_host_bin_offset(kind, bytes));
}

/* NULL when memory runs out even after a collection. May collect and run finalizers. */
void *midden_host_alloc(size_t kind, size_t bytes);

/* Likewise, aligned to a power of two. */
void *midden_host_alloc_aligned(size_t kind, size_t bytes, size_t alignment);

/* Stores in *head a NULL-terminated list of at least one block, linked through word 0, before
   any collection can see it. Stores NULL when memory runs out. */
void midden_host_alloc_list(size_t kind, size_t bytes, void **head);

/* Frees a block, without cancelling its finalizer; one that has a finalizer or a link is left
   to the next collection. Gives its size and kind; or 0, with nothing done, if this is not the
   start of a live block. */
size_t midden_host_free(void *block, unsigned *kind);

/* Resizing. */

/* What to try first for a block that is outgrowing its room, or 0. A large one that grows in small
   steps gets a quarter more, so that copying is amortised. */
static inline size_t midden_host_ample_bytes(size_t room, size_t size)
{
    return size >= room && size > MIDDEN_HOST_CELL_BYTES && size - room < room / 4 ? room + room / 4
                                                                                   : 0;
}

/* Keeps a block for a size that fits it, and zeroes the rest if its kind is zeroed. A caller that
   lets its program use all of a large block's room calls midden_gc_size as it does so. */
void *midden_host_cut(void *block, size_t size);

/* Into a new block, whose pages stay untouched where the old one's were. */
void midden_host_copy(void *to, const void *from, size_t bytes);

/* Blocks. These take no lock. */

struct midden_host_block {
    void *start;
    size_t bytes;
    unsigned kind;
    bool live;   /* false once freed; true too for cells that a thread has ready */
    bool marked; /* outside MIDDEN_EVENT_MARK_START to _SWEEP_START: live, unless cleared */
};

/* Describes the cell, live or free, that holds this address. False if there is none. */
bool midden_host_find(const void *address, struct midden_host_block *block);

/* Locked. Whether it is a cell that a thread has ready, and has not yet handed out. */
bool midden_host_is_ready(const void *address);

/* The addresses that the heap may ever occupy. They never change. */
void midden_host_address_range(uintptr_t *lowest, uintptr_t *end);

/* Visits every live block of the kinds in a mask (bit N for kind N). Locked. In hooks, the
   cells that threads have ready are marked from MIDDEN_EVENT_SWEEP_START on. */
void midden_host_each_block(uint64_t kinds,
                            void (*visit)(const struct midden_host_block *block, void *data),
                            void *data);

/* Marking: in tracers, with their marker; in hooks, with the hook's. */

/* Marks what a word points to, and later all that it reaches. */
void midden_host_mark_word(struct mdn_marker *marker, uintptr_t word);

/* The same for each aligned word of a range, read before the call returns. With
   `allow_interior`, any address inside a block holds it, whatever its kind. */
void midden_host_mark_range(struct mdn_marker *marker, const void *start, const void *end,
                            bool allow_interior);

/* Hooks only: marks all that is reachable from what has been marked so far. */
void midden_host_mark_drain(struct mdn_marker *marker);

/* Sets or clears the mark of the block that holds an address, without tracing. A mark that
   is cleared outside marking must be set again, or its block freed, before the next collection.
   The caller excludes collections, or is a hook or a tracer. */
void midden_host_set_marked(const void *address, bool marked);

/* At MIDDEN_EVENT_SWEEP_START: shows `note` each unmarked block of the kinds in a mask. Those that
   it accepts are condemned: if the host now marks them they outlast the sweep, but count as
   unmarked. */
void midden_host_condemn(uint64_t kinds, bool (*note)(void *block, void *data), void *data);

/* Locked: frees a block if it still counts as unmarked. */
void midden_host_free_condemned(void *block);

/* Collections. */

/* In the order they happen, each once in a collection. The world is stopped from STOPPED until
   RESUMED. One that cannot stop the world goes from STOPPING to RESUMED and END. */
enum midden_host_event {
    MIDDEN_EVENT_START,
    MIDDEN_EVENT_STOPPING,
    MIDDEN_EVENT_STOPPED,
    MIDDEN_EVENT_MARK_START,  /* no root has been read yet: mark the host's own */
    MIDDEN_EVENT_MARK_END,    /* all that the roots reach is marked; no link is cleared yet */
    MIDDEN_EVENT_SWEEP_START, /* finalizers are queued and links cleared; unmarked blocks die */
    MIDDEN_EVENT_SWEEP_END,   /* they count as free, though their memory may not be yet */
    MIDDEN_EVENT_RESUMED,
    MIDDEN_EVENT_END
};

/* Any may be NULL. All run locked, but for finalizers_due. */
struct midden_host_hooks {
    /* The hooks and finalizers are a program's, which expects them only from the host's functions.
       So a malloc that shares the collector must not collect. */
    bool calls_program;
    /* Whether a collection that is about to start may. If so, it does. */
    bool (*may_collect)(bool out_of_memory);
    /* Whether a cycle may begin or go on. It must have no effects, since no event need follow. */
    bool (*may_mark)(void);
    /* The marker is NULL outside MARK_START to SWEEP_START. What a hook marks is drained. */
    void (*event)(enum midden_host_event event, struct mdn_marker *marker);
    /* For each other thread, as it has been stopped and as it is resumed. */
    void (*thread_event)(pthread_t thread, bool stopped);
    /* Whether to search one writable segment of a loaded object. */
    bool (*wants_segment)(const char *object_name, void *start, size_t bytes);
    /* May change the stack pointer from which a thread's stack is searched. */
    void (*correct_stack_pointer)(void **stack_pointer, pthread_t thread);
    /* After a collection that left finalizers waiting. True if the host will see to them. */
    bool (*finalizers_due)(void);
    /* An ordered finalizer can never run because its block reaches itself. */
    void (*finalizer_cycle)(void *block);
    /* An unreachable block's finalizer has been queued. */
    void (*finalizer_queued)(void *block);
    void (*heap_resized)(size_t heap_bytes);
};

/* The hooks must outlive the process. */
void midden_host_set_hooks(const struct midden_host_hooks *hooks);

/* Collects if one is due, or regardless. False if none ran. */
bool midden_host_collect(bool only_if_due);

/* Cycles. A cycle marks ahead of a collection, in steps and beside the program, and so leaves that
   collection little to do. It has no events of its own. Where written pages cannot be tracked, each
   of these calls does the whole collection instead. Any of them may run finalizers. */

/* Begins one, due or not, unless one is under way. */
void midden_host_start_cycle(void);

/* Works for about this long on the cycle under way, or on one that is due. With 0, for as long as
   the pause target allows. True if there is more to do. */
bool midden_host_step(uint64_t budget_ns);

/* These take no lock. A collection is due for as long as its cycle is under way. */
bool midden_host_is_in_cycle(void);
bool midden_host_is_due(void);

/* Gives every free page back to the kernel now. */
void midden_host_release_memory(void);

/* Resizes memory that comes straight from the kernel, and may move it. NULL is mapped anew, and a
   size of 0 unmaps. NULL if there is no room. No lock. */
void *midden_host_remap(void *memory, size_t bytes, size_t new_bytes);

/* Lets the heap's pages, present and future, hold code. */
bool midden_host_make_executable(void);

#define MIDDEN_HOST_LONGEST_PAUSE_NS UINT64_C(60000000000)

struct midden_host_tuning {
    size_t heap_limit_bytes; /* 0 for none */
    size_t heap_floor_bytes; /* no automatic collection while the heap is smaller */
    size_t least_interval_bytes;
    unsigned growth_percent; /* allocation between collections, against the bytes scanned */
    unsigned markers;        /* at most, the collecting thread included */
    uint64_t pause_ns;       /* the target; 0 for none */
    bool is_generational;
    bool is_on_request; /* allocating neither collects nor steps, unless memory has run out */
};

void midden_host_get_tuning(struct midden_host_tuning *tuning);
void midden_host_set_tuning(const struct midden_host_tuning *tuning);

struct midden_host_usage {
    struct midden_gc_stats totals;
    size_t free_bytes;                               /* of totals.heap_bytes */
    size_t released_bytes;                           /* address space whose memory the kernel has */
    size_t allocated_since_bytes, freed_since_bytes; /* since the last collection */
    size_t last_reclaimed_bytes;
    size_t live_scanned_bytes, root_bytes;
    bool disabled; /* by midden_gc_disable */
};

/* A collection that comes due leaves its sweep to later allocations. Until that is done, the dead
   blocks count as live in the figures. */
void midden_host_finish_sweep(void);

/* Finishes it for the figures' sake, unless there is a pause target, which that would break. */
void midden_host_sweep_for_figures(void);

/* Takes no lock, so figures may be from either side of a collection unless locked. */
void midden_host_get_usage(struct midden_host_usage *usage);

/* Adds to the figures of bytes allocated and freed. Only the first bears on when to collect. */
void midden_host_count_bytes(size_t allocated_bytes, size_t freed_bytes);

/* Roots, beyond midden_gc_add_roots and midden_gc_remove_roots. */

void midden_host_clear_roots(void);

/* Skips a range wherever it lies in a loaded object's data or in added roots. */
bool midden_host_exclude_roots(const void *start, const void *end);
void midden_host_clear_exclusions(void);

/* Whether an address lies in added roots. */
bool midden_host_is_added_root(const void *address);

/* Threads. Every thread is stopped and searched, known or not, unless it is blocking. */

/* The calling thread's record, made on first use and valid until the thread ends. NULL when
   memory runs out. */
struct mdn_thread *midden_host_thread(void);

/* Stores midden_host_thread() in a place that lasts for ever. The place is cleared, under the lock,
   before that record can become another thread's. One place for each thread. */
void midden_host_track_thread(struct mdn_thread **place);

/* After starting a thread. Gets ready to stop it, while no seccomp filter is in the way. */
void midden_host_expect_threads(void);

/* The cold end of the calling thread's own stack. */
void *midden_host_stack_top(void);

/* The cold end of the stack that a thread runs on when that is not its own. No lock. */
void midden_host_set_fiber_top(struct mdn_thread *thread, void *top);

/* Inside midden_gc_call_blocking, returns function(argument) run as an ordinary thread again.
   Elsewhere it is a plain call. */
void *midden_host_call_active(void *(*function)(void *), void *argument);

/* Stops and resumes every other thread, outside a collection. Stopping takes the lock, and
   fails if a thread cannot be stopped. */
bool midden_host_stop_world(void);
void midden_host_resume_world(void);

/* Holds a thread stopped, or lets it go. A thread that holds itself returns once it is let go.
   False if it has ended, or was not held. */
bool midden_host_hold_thread(pthread_t thread, bool held);
bool midden_host_thread_is_held(pthread_t thread);

/* The fork handlers, which are installed already, for a host that forks without them. They
   nest. */
void midden_host_before_fork(void);
void midden_host_after_fork(bool in_child);

/* Finalizers. */

enum midden_host_order {
    MIDDEN_ORDER_NONE,        /* runs once the roots do not reach the block */
    MIDDEN_ORDER_REVOCABLE,   /* as NONE, and can still be swapped out while it waits to run */
    MIDDEN_ORDER_TOPOLOGICAL, /* what the block reaches is finalized in a later collection */
    MIDDEN_ORDER_IGNORE_SELF, /* likewise, but its direct pointers to itself do not count */
    MIDDEN_ORDER_LAST         /* as NONE, but waits while a block being finalized reaches it */
};

struct midden_host_finalizer {
    midden_gc_finalizer *function; /* NULL for none */
    void *data;
    enum midden_host_order order;
    unsigned offset; /* added to the address that the function receives */
};

/* Swaps *finalizer with the one registered under this address, which may lie anywhere in a
   live block. Other addresses have none and get none.
   False, with nothing changed, when memory runs out. */
bool midden_host_swap_finalizer(void *address, struct midden_host_finalizer *finalizer);

/* Locked. */
void midden_host_each_finalizer(void (*visit)(void *address,
                                              const struct midden_host_finalizer *finalizer,
                                              void *data),
                                void *data);

bool midden_host_finalizers_waiting(void);

/* Runs the waiting finalizers, unlocked, and counts them. Any may leave by longjmp or an exception,
   or move the calling fiber to another thread. */
size_t midden_host_run_finalizers(void);

/* Queues every registered finalizer, reachable or not, and counts them. */
size_t midden_host_queue_all_finalizers(void);

/* Links: slots that are set to NULL when a target dies. A target may be any address in a
   block; one outside the heap never dies. A link inside a dead block is forgotten. */

enum midden_host_link_life {
    MIDDEN_LINK_SHORT, /* cleared before finalizers can revive the target */
    MIDDEN_LINK_LONG   /* cleared when the target is reclaimed */
};

enum midden_host_link_result {
    MIDDEN_LINK_DONE,
    MIDDEN_LINK_DUPLICATE, /* add: it now has the new target; move: nothing changed */
    MIDDEN_LINK_NOT_FOUND,
    MIDDEN_LINK_NO_MEMORY
};

enum midden_host_link_result midden_host_link_add(enum midden_host_link_life life, void **slot,
                                                  const void *target);
enum midden_host_link_result midden_host_link_move(enum midden_host_link_life life, void **slot,
                                                   void **new_slot);
enum midden_host_link_result midden_host_link_remove(enum midden_host_link_life life, void **slot);

/* Locked. */
void midden_host_each_link(enum midden_host_link_life life,
                           void (*visit)(void **slot, const void *target, void *data), void *data);

#endif
