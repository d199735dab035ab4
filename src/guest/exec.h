/* For any wrapper of exec, in a library that stops threads. Async-signal-safe. */
#ifndef MDN_GUEST_EXEC_H
#define MDN_GUEST_EXEC_H

#include "os/interrupt.h"
#include "os/vfork.h"

/* A child of vfork is never signalled, and would leave its count in the parent's memory. */
static inline bool mdn_guest_begin_exec(void)
{
    if (mdn_os_is_vfork_child())
        return false;
    mdn_os_interrupts_before_exec();
    return true;
}

/* If the exec fails. Leaves errno alone. */
static inline void mdn_guest_end_exec(bool began)
{
    if (began)
        mdn_os_interrupts_after_exec();
}

#endif
