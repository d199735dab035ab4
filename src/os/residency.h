/* Which pages are in memory, and how large the kernel's huge ones are. */
#ifndef MDN_OS_RESIDENCY_H
#define MDN_OS_RESIDENCY_H

#include "os/base.h"

/* An estimate from the first 16 MiB or so, from 0 to 100. It is 0 if the kernel cannot be asked. */
unsigned mdn_os_resident_percent(uintptr_t start, size_t bytes);

/* The same, but above 50 it leaves out the pages that were only read, if /proc can tell. */
unsigned mdn_os_written_percent(uintptr_t start, size_t bytes);

/* How many the process has had, in all its threads. 0 if the kernel does not say. */
uint64_t mdn_os_page_faults(void);

/* The size of a transparent huge page: a power of two. Reads a file. */
size_t mdn_os_huge_page_bytes(void);

#endif
