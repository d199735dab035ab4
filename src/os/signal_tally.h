/* How many signals each thread has coming, for signals that cannot say who sent them. Lock-free and
   async-signal-safe. */
#ifndef MDN_OS_SIGNAL_TALLY_H
#define MDN_OS_SIGNAL_TALLY_H

#include "os/base.h"

/* Before sending one. False if there is no room until others have been taken. */
bool mdn_signal_tally_add(int thread_id);

/* False if the thread has none coming. */
bool mdn_signal_tally_take(int thread_id);

/* In the child of a fork. */
void mdn_signal_tally_clear(void);

#endif
