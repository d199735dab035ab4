/* The turn to stop the process's threads. A process may have two copies of Midden that do, such as
   libmidden and libmidden-safe. If both tried at once, each would stop the other's stopper. */
#ifndef MDN_OS_STOP_TURN_H
#define MDN_OS_STOP_TURN_H

#include "os/host_record.h"
#include "os/lock.h"

/* Locks are built on the record, which therefore cannot name their type. */
static inline struct mdn_lock *mdn_os_stop_turn(void)
{
    _Static_assert(sizeof(struct mdn_lock) == sizeof mdn_host->stop_turn, "a lock is one word");
    return (struct mdn_lock *)&mdn_host->stop_turn;
}

static inline bool mdn_os_has_stop_turn(void)
{
    return mdn_lock_is_mine(mdn_os_stop_turn());
}

/* The caller can be stopped while it waits. False if it had the turn already. */
static inline bool mdn_os_take_stop_turn(void)
{
    if (mdn_os_has_stop_turn())
        return false;
    mdn_lock_acquire(mdn_os_stop_turn(), MDN_RANK_STOP_TURN);
    return true;
}

static inline void mdn_os_give_stop_turn(void)
{
    mdn_lock_release(mdn_os_stop_turn());
}

#endif
