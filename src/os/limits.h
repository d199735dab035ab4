/* What this process may use, by its resource limits, its affinity and its cgroups (v1 or v2,
   ancestors included). Each call asks the kernel anew. SIZE_MAX is no limit. */
#ifndef MDN_OS_LIMITS_H
#define MDN_OS_LIMITS_H

#include "os/base.h"

/* The lower of RLIMIT_AS and RLIMIT_DATA. One cheap call each. */
size_t mdn_os_address_limit_bytes(void);

/* The CPUs that the calling thread may run on, or a negative errno. */
int mdn_os_affinity_cpus(void);

struct mdn_memory_room {
    size_t limit_bytes;
    /* What all the processes under a limit have left of it, counting the page cache as free, since
       the kernel evicts that before it kills. */
    size_t unused_bytes;
};

/* Whether the kernel charges for every writable mapping, touched or not. Reads a file. */
bool mdn_os_overcommit_is_strict(void);

/* These read several files. */
struct mdn_memory_room mdn_os_memory_room(void);
size_t mdn_os_memory_limit_bytes(void);
unsigned mdn_os_usable_cpus(void);

/* The size of the second-level cache, or 0 where libc does not say. */
size_t mdn_os_cache_bytes(void);

struct mdn_footprint {
    size_t mapped_bytes;
    size_t private_bytes; /* resident, and not backed by a file */
};

/* Zeroes without /proc. */
struct mdn_footprint mdn_os_footprint(void);

#endif
