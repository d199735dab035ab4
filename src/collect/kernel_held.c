#include "collect/kernel_held.h"

#include <dlfcn.h>
#include <errno.h>
#include <mqueue.h>

#include "collect/collect.h"
#include "gc/collector.h"
#include "os/table.h"

/* Addresses in blocks. Under the world lock. */
static struct mdn_table held = {.entry_bytes = sizeof(uintptr_t)};

static MDN_THREAD_LOCAL bool has_failed;

static void hold(void *address)
{
    uintptr_t key = (uintptr_t)address;
    if (!mdn_page_find(key))
        return;
    mdn_gc_lock();
    if (!mdn_table_find(&held, key) && !mdn_table_add(&held, key))
        has_failed = true;
    mdn_gc_unlock();
}

void mdn_collect_mark_kernel_held(struct mdn_marker *marker)
{
    for (uintptr_t *entry = NULL; (entry = mdn_table_next(&held, entry));) {
        struct mdn_cell cell;
        if (mdn_cell_find(*entry, &cell) && (mdn_load(cell.state) & MDN_CELL_IN_USE))
            mdn_mark_word(marker, *entry, true);
        else
            mdn_table_remove(&held, entry);
    }
}

/* With no bins at hand, the thread's next allocation misses the fast path. */
static void hold_and_watch_next(void *block)
{
    hold(block);
    midden_gc_bins = NULL;
}

/* Before glibc 2.34 it is in a library that a plugin may have brought for itself. */
static __typeof__(mq_notify) *find_libcs(void)
{
    void *function = dlsym(RTLD_NEXT, "mq_notify");
    void *library = function ? NULL : dlopen("librt.so.1", RTLD_LAZY);
    return (__typeof__(mq_notify) *)(uintptr_t)(library ? dlsym(library, "mq_notify") : function);
}

/* The kernel keeps the event's value, and glibc's copy of its thread attributes too. */
// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
int mq_notify(mqd_t queue, const struct sigevent *event)
{
    __typeof__(mq_notify) *libcs = find_libcs();
    has_failed = false;
    hold_and_watch_next(event ? event->sigev_value.sival_ptr : NULL);
    if (!libcs || has_failed) {
        errno = libcs ? ENOMEM : ENOSYS;
        return -1;
    }
    mdn_collect_on_alloc = hold_and_watch_next;
    int result = libcs(queue, event);
    mdn_collect_on_alloc = NULL;
    if (result != 0 || !has_failed)
        return result;
    libcs(queue, NULL);
    errno = ENOMEM;
    return -1;
}
