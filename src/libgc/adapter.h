/* What the files of the libgc adapter share.

   The adapter owns no heap and marks nothing itself: it turns libgc's calls into those of
   gc/host.h, and the collector's hooks into libgc's callbacks. Its state is guarded by the
   collector's lock, which is also libgc's "allocation lock".

   libgc finalizes and sweeps with the world running, so its clients' callbacks for those steps
   call malloc and stdio. The collector does both with the world stopped. Such callbacks are
   therefore noted in a vector, and made at the collection's end while the lock is still held.
   One may jump out, or set off another collection, so each collection first empties the vectors. */
#ifndef MDN_LIBGC_ADAPTER_H
#define MDN_LIBGC_ADAPTER_H

#include <stdbool.h>
#include <stdint.h>

#include "gc/host.h"
#include "libgc/abi.h"
#include "os/base.h"

#pragma GCC visibility push(hidden)

#define mdn_libgc_assert_locked() mdn_assert(midden_host_is_locked())

#define MDN_LIBGC_SAME_AS(function) __attribute__((alias(#function)))

/* Defines a getter and a setter that take no lock. */
#define MDN_LIBGC_SETTING(type, getter, setter, variable)                                          \
    type getter(void)                                                                              \
    {                                                                                              \
        return variable;                                                                           \
    }                                                                                              \
    void setter(type value)                                                                        \
    {                                                                                              \
        (variable) = value;                                                                        \
    }

/* Likewise, but once the setter returns, no collection is still using the old value. */
#define MDN_LIBGC_CALLBACK(type, getter, setter, variable)                                         \
    type getter(void)                                                                              \
    {                                                                                              \
        return mdn_load_acquire(&(variable));                                                      \
    }                                                                                              \
    void setter(type callback)                                                                     \
    {                                                                                              \
        midden_host_lock();                                                                        \
        mdn_store_release(&(variable), callback);                                                  \
        midden_host_unlock();                                                                      \
    }

/* The size of a block with extra bytes; on overflow, one that no heap can serve. */
static inline size_t mdn_libgc_add_bytes(size_t size, size_t extra)
{
    return size + extra < size ? SIZE_MAX : size + extra;
}

/* start.c */

extern bool mdn_libgc_started;

static inline void mdn_libgc_start(void)
{
    if (mdn_unlikely(!mdn_load_acquire(&mdn_libgc_started)))
        GC_init();
}

/* environment.c */

struct mdn_libgc_options {
    bool print_stats, dump_regularly, abort_on_leak, forbids_incremental;
};

extern struct mdn_libgc_options mdn_libgc_options;

void mdn_libgc_read_environment(void);

/* output.c */

/* Passes a warning to the client. The format must be a literal that takes one word. */
#define MDN_LIBGC_WARN(format, word) GC_get_warn_proc()("GC Warning: " format "\n", (GC_word)(word))

_Noreturn void mdn_libgc_abort(const char *message);

/* Sends all three of libgc's streams to one file. */
void mdn_libgc_redirect_output(int fd);

/* tuning.c */

/* Locked. Notes the collector's defaults, which libgc's settings are relative to. */
void mdn_libgc_tuning_start(void);

/* Locked. Passes on whatever has changed. */
void mdn_libgc_tuning_apply(void);

/* Locked. From now on the client's code runs during marking. */
void mdn_libgc_tuning_note_mark_procedure(void);

/* The heap size that GC_expand_hp has promised. */
size_t mdn_libgc_promised_bytes(void);
void mdn_libgc_tuning_withdraw_promise(void);

/* After a failed allocation: raises a small heap limit if it was only the collector's coarser
   pages that did not fit, and says whether it did. */
bool mdn_libgc_tuning_stretch_limit(size_t wanted_bytes);

/* incremental.c */

/* Locked. Changes a tuning as the incremental mode's settings have changed. False if none has. */
bool mdn_libgc_incremental_tune(struct midden_host_tuning *tuning,
                                const struct midden_host_tuning *defaults);

/* collect.c */

extern const struct midden_host_hooks mdn_libgc_hooks;

/* What the client's calls about marks can do, at this point of a collection. */
enum mdn_libgc_phase {
    MDN_LIBGC_NOT_MARKING,
    MDN_LIBGC_MARKING,     /* they go to mdn_libgc_marker */
    MDN_LIBGC_SWEPT_EARLY, /* libgc would not have swept at this event, but the collector has */
};

extern enum mdn_libgc_phase mdn_libgc_phase;
extern struct mdn_marker *mdn_libgc_marker;

/* roots.c */

bool mdn_libgc_wants_segment(const char *object_name, void *start, size_t bytes);

/* Before a collection: sets the marks that the client has cleared since the last. */
void mdn_libgc_restore_marks(void);

/* threads.c */

/* Locked. Makes the caller the thread that GC_stackbottom describes. */
void mdn_libgc_threads_start(void);

/* Tells the collector of GC_stackbottom, which clients assign as they switch fibers. */
void mdn_libgc_threads_publish_stack(void);

void mdn_libgc_correct_stack_pointer(void **stack_pointer, pthread_t thread);

/* finalizers.c */

bool mdn_libgc_finalizers_due(void);
void mdn_libgc_finalizers_reset(void);
void mdn_libgc_finalizers_note_cycle(void *block);
void mdn_libgc_finalizers_note_queued(void *block);
void mdn_libgc_finalizers_announce(void);

/* toggle_refs.c, in the order of a collection */

void mdn_libgc_toggle_refs_update(void);
void mdn_libgc_toggle_refs_mark(struct mdn_marker *marker);
void mdn_libgc_toggle_refs_drop_dead(void);

/* disposal.c, in the order of a collection */

void mdn_libgc_disposal_reset(void);
void mdn_libgc_disposal_protect_referents(struct mdn_marker *marker);
void mdn_libgc_disposal_gather(struct mdn_marker *marker);
void mdn_libgc_disposal_finish(void);

/* debug.c */

/* Reports each debug block whose guards are overwritten. The world is stopped. */
void mdn_libgc_debug_check_heap(void);

/* The debug header before an object, or NULL if it has none. */
void *mdn_libgc_debug_header(const void *object);

/* Prints a line about any block to the error stream. */
void mdn_libgc_debug_describe(const struct midden_host_block *block);

/* stats.c */

void mdn_libgc_log_collection(void);

#pragma GCC visibility pop

#endif
