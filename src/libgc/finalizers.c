/* Finalizers. */
#include "libgc/adapter.h"
#include "libgc/vector.h"

#include <limits.h>

int GC_finalize_on_demand;
GC_finalizer_notifier_proc GC_finalizer_notifier;

static GC_await_finalize_proc on_queued;

/* Noted while the world is stopped, and announced when it runs again. */
static struct mdn_libgc_vector cycles, queued;

MDN_LIBGC_SETTING(int, GC_get_finalize_on_demand, GC_set_finalize_on_demand, GC_finalize_on_demand)
MDN_LIBGC_CALLBACK(GC_finalizer_notifier_proc, GC_get_finalizer_notifier, GC_set_finalizer_notifier,
                   GC_finalizer_notifier)
MDN_LIBGC_CALLBACK(GC_await_finalize_proc, GC_get_await_finalize_proc, GC_set_await_finalize_proc,
                   on_queued)

/* Inlined, since a copy of the struct would stall on the stores that have just built it. */
MDN_FAST void swap_finalizer(void *object, struct midden_host_finalizer finalizer,
                             GC_finalization_proc *old_function, void **old_data)
{
    mdn_libgc_start();
    if (GC_find_leak)
        return;
    bool swapped = midden_host_swap_finalizer(object, &finalizer);
    if (swapped && old_function)
        *old_function = finalizer.function;
    if (swapped && old_data)
        *old_data = finalizer.function ? finalizer.data : NULL;
    if (!swapped)
        MDN_LIBGC_WARN("Out of memory: the object at %#lx gets no finalizer", object);
}

/* As in libgc, a debug object's finalizer is its block's, which the plain calls can replace. */
static void swap_debug_finalizer(void *object, struct midden_host_finalizer finalizer,
                                 GC_finalization_proc *old_function, void **old_data)
{
    char *header = mdn_libgc_debug_header(object);
    finalizer.offset = header ? (unsigned)((char *)object - header) : 0;
    swap_finalizer(header ? header : object, finalizer, old_function, old_data);
}

#define DEFINE_REGISTRATION(name, swap, order)                                                     \
    void name(void *object, GC_finalization_proc function, void *data,                             \
              GC_finalization_proc *old_function, void **old_data)                                 \
    {                                                                                              \
        swap(object, (struct midden_host_finalizer){function, data, order, 0}, old_function,       \
             old_data);                                                                            \
    }

DEFINE_REGISTRATION(GC_register_finalizer, swap_finalizer, MIDDEN_ORDER_TOPOLOGICAL)
DEFINE_REGISTRATION(GC_register_finalizer_ignore_self, swap_finalizer, MIDDEN_ORDER_IGNORE_SELF)
DEFINE_REGISTRATION(GC_register_finalizer_no_order, swap_finalizer, MIDDEN_ORDER_NONE)
DEFINE_REGISTRATION(GC_register_finalizer_unreachable, swap_finalizer, MIDDEN_ORDER_LAST)
DEFINE_REGISTRATION(GC_debug_register_finalizer, swap_debug_finalizer, MIDDEN_ORDER_TOPOLOGICAL)
DEFINE_REGISTRATION(GC_debug_register_finalizer_ignore_self, swap_debug_finalizer,
                    MIDDEN_ORDER_IGNORE_SELF)
DEFINE_REGISTRATION(GC_debug_register_finalizer_no_order, swap_debug_finalizer, MIDDEN_ORDER_NONE)
DEFINE_REGISTRATION(GC_debug_register_finalizer_unreachable, swap_debug_finalizer,
                    MIDDEN_ORDER_LAST)

int GC_should_invoke_finalizers(void)
{
    return midden_host_finalizers_waiting();
}

int GC_invoke_finalizers(void)
{
    size_t count = midden_host_run_finalizers();
    return count < INT_MAX ? (int)count : INT_MAX;
}

void GC_finalize_all(void)
{
    /* Finalizers may register more. */
    while (midden_host_queue_all_finalizers() > 0 || midden_host_finalizers_waiting())
        if (midden_host_run_finalizers() == 0)
            break;
}

bool mdn_libgc_finalizers_due(void)
{
    if (!GC_finalize_on_demand)
        return false;
    GC_finalizer_notifier_proc notify = GC_get_finalizer_notifier();
    if (notify)
        notify();
    return true;
}

void mdn_libgc_finalizers_reset(void)
{
    mdn_libgc_assert_locked();
    mdn_libgc_vector_clear(&cycles);
    mdn_libgc_vector_clear(&queued);
}

void mdn_libgc_finalizers_note_cycle(void *block)
{
    /* If there is no room, the next collection finds the cycle again. */
    (void)mdn_libgc_vector_push(&cycles, block);
}

void mdn_libgc_finalizers_note_queued(void *block)
{
    mdn_libgc_assert_locked();
    /* GC_finalize_all queues blocks outside any collection. */
    if (on_queued &&
        (mdn_libgc_phase != MDN_LIBGC_MARKING || !mdn_libgc_vector_push(&queued, block)))
        on_queued(block);
}

void mdn_libgc_finalizers_announce(void)
{
    for (size_t i = 0; i < cycles.count; i++)
        MDN_LIBGC_WARN("Finalization cycle involving %#lx", mdn_libgc_vector_get(&cycles, i));
    for (size_t i = 0; on_queued && i < queued.count; i++)
        on_queued(mdn_libgc_vector_get(&queued, i));
    mdn_libgc_finalizers_reset();
}
