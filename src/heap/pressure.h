/* How much free memory the process's limits let the heap keep. purge.c acts on it. Private to this
   folder; callers hold no lock. */
#ifndef MDN_HEAP_PRESSURE_H
#define MDN_HEAP_PRESSURE_H

#include "os/base.h"

/* A hint: false once it is known that no cgroup limits memory. */
bool mdn_pressure_may_have_limit(void);

/* How much may stay free and resident, in a program that has lately reused this much; SIZE_MAX with
   no limit. Only one thread at a time may call it. */
size_t mdn_pressure_allowance_bytes(size_t reuse_bytes);

/* The next call reads the cgroup's files again. */
void mdn_pressure_forget(void);

/* Unmaps free pages if RLIMIT_AS, RLIMIT_DATA or strict overcommit makes their addresses scarce. It
   is cheap unless the free pages have grown by some MiB. */
void mdn_pressure_unmap_if_scarce(void);

/* After a purge: unmaps the free pages if they are many and nearly all clean. */
void mdn_pressure_unmap_if_unused(void);

#endif
