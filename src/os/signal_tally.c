#include "os/signal_tally.h"

#include <string.h>

enum { SLOTS = 1024, PROBES = 64 };

/* A thread's id, once for each signal, within PROBES slots of where that id leads; or 0. */
static int slots[SLOTS];
static bool is_used;

static bool replace(int thread_id, int from, int to)
{
    for (size_t i = 0; i < PROBES; i++) {
        int *slot = &slots[((size_t)thread_id + i) % SLOTS], seen = from;
        if (mdn_load(slot) == from &&
            __atomic_compare_exchange_n(slot, &seen, to, false, __ATOMIC_SEQ_CST, __ATOMIC_RELAXED))
            return true;
    }
    return false;
}

bool mdn_signal_tally_add(int thread_id)
{
    mdn_store(&is_used, true);
    return replace(thread_id, 0, thread_id);
}

bool mdn_signal_tally_take(int thread_id)
{
    return mdn_load(&is_used) && replace(thread_id, thread_id, 0);
}

void mdn_signal_tally_clear(void)
{
    if (is_used)
        memset(slots, 0, sizeof slots);
}
