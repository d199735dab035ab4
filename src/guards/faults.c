/* A program that sets a handler is given ours as the old one, and may pass faults on to that or put
   it back. Ours must then lead to what was there before, and not to the program's again. So each
   action that we displace gets an entry point of its own, which always leads to it. */
#include "guards/faults.h"

#include <errno.h>

#include "guards/hit.h"
#include "os/fallback.h"
#include "os/signal_action.h"
#include "os/syscall.h"
#include "os/thread.h"

enum { MOST_DISPLACED = 8 };

/* Each is written once, before its entry point is installed. */
static struct mdn_signal_action displaced[MOST_DISPLACED];
static size_t displaced_count;

static long swap_action(const struct mdn_signal_action *action, struct mdn_signal_action *old)
{
    return MDN_SYSCALL(rt_sigaction, SIGSEGV, action, old, sizeof action->mask);
}

/* A fault inside a live block is the program's doing: it has protected that page itself. */
static struct mdn_slot *slot_hit_at(uintptr_t address)
{
    struct mdn_slot *slot = mdn_pool_find(address);
    return slot && mdn_load(&slot->state) == MDN_SLOT_LIVE && mdn_range_holds(slot->block, address)
               ? NULL
               : slot;
}

static void on_fault(size_t entry, int number, siginfo_t *info, void *context)
{
    bool was_sent = info->si_code <= 0;
    struct mdn_slot *slot = was_sent ? NULL : slot_hit_at((uintptr_t)info->si_addr);
    if (slot) {
        int saved_errno = errno;
        mdn_hit_report_fault(slot, info, context);
        errno = saved_errno;
    }
    const struct mdn_signal_action *next = &displaced[entry];
    if (mdn_signal_action_is_function(next)) {
        next->handler(number, info, context);
    } else if (!was_sent || !next->handler) {
        /* The fault comes again, so a core dump has the place where it happened. */
        swap_action(&(struct mdn_signal_action){0}, NULL);
        if (was_sent)
            MDN_SYSCALL(tgkill, mdn_os_process_id(), mdn_os_thread_id(), number);
    }
}

#define EACH_ENTRY(X) X(0) X(1) X(2) X(3) X(4) X(5) X(6) X(7)

#define DEFINE_ENTRY(entry)                                                                        \
    static void enter_##entry(int number, siginfo_t *info, void *context)                          \
    {                                                                                              \
        on_fault(entry, number, info, context);                                                    \
    }
EACH_ENTRY(DEFINE_ENTRY)

/* A table of addresses would have to be relocated in every process. */
static mdn_signal_handler *entry_point(size_t entry)
{
#define ENTRY_CASE(entry)                                                                          \
    case entry:                                                                                    \
        return enter_##entry;
    switch (entry) {
        EACH_ENTRY(ENTRY_CASE)
    default:
        return NULL;
    }
}

static bool is_ours(const struct mdn_signal_action *action)
{
    for (size_t entry = 0; entry < MOST_DISPLACED; entry++)
        if (action->handler == entry_point(entry))
            return true;
    return false;
}

/* Ours has the same flags and mask, so the kernel treats the program's handler as it would have. */
static bool displace(struct mdn_signal_action action)
{
    static struct mdn_fallback crowded = {.what = "blocks not guarded, for the program's handlers"};
    size_t entry = 0;
    while (entry < displaced_count && displaced[entry].handler != action.handler)
        entry++;
    if (entry == MOST_DISPLACED) {
        mdn_fallback_warn(&crowded, "no more blocks are guarded: the program has had too many "
                                    "different handlers of SIGSEGV");
        return false;
    }
    if (entry == displaced_count)
        displaced[displaced_count++] = action;
    struct mdn_signal_action ours = mdn_signal_action_for(entry_point(entry), action.mask), old;
    ours.flags = (ours.flags & ~(unsigned long)SA_RESTART) | action.flags;
    if (swap_action(&ours, &old) != 0)
        return false;
    /* Another thread has just set one. */
    if (old.handler != action.handler)
        swap_action(&old, NULL);
    return true;
}

bool mdn_faults_watch(void)
{
    /* The id of the process in which a thread is displacing, so that a fork does not leave it set.
     */
    static int displacer;
    struct mdn_signal_action now = {0};
    if (swap_action(NULL, &now) != 0)
        return false;
    int self = mdn_load(&mdn_host->process_id);
    if (is_ours(&now) || __atomic_exchange_n(&displacer, self, __ATOMIC_ACQUIRE) == self)
        return true;
    bool is_watched = displace(now);
    mdn_store_release(&displacer, 0);
    return is_watched;
}
