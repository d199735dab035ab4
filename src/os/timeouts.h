/* Reading the timespecs that the program gave to a call. Async-signal-safe. */
#ifndef MDN_OS_TIMEOUTS_H
#define MDN_OS_TIMEOUTS_H

#include "os/base.h"

/* The time in one, or until it. 0 if it is unreadable or invalid, so that the call would fail. */
uint64_t mdn_os_peek_ns(uintptr_t timespec);
uint64_t mdn_os_ns_until(uintptr_t deadline, bool is_real_time);

#endif
