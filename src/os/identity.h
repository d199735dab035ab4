/* What Linux keeps for each thread and not for the process: ids, capabilities, seccomp filters,
   namespaces and the root folder. Nothing here uses TLS, so a bare thread may call it. */
#ifndef MDN_OS_IDENTITY_H
#define MDN_OS_IDENTITY_H

#include "os/base.h"

#define MDN_FILTERS_UNKNOWN UINT32_MAX

/* The calling thread's seccomp filters. Unknown without /proc; at most 1 before Linux 5.9. */
uint32_t mdn_os_count_own_filters(void);

/* The same for any thread, by its `status` in /proc. */
uint32_t mdn_os_count_filters_in(const char *status_path);

struct mdn_likeness {
    bool differ;      /* in something that could be read of both */
    uint32_t filters; /* the first thread's, or MDN_FILTERS_UNKNOWN */
};

/* Compares two threads of this process. Ids and filters can be read only through a file, and a
   thread that runs beside the program must not take descriptors from it. */
struct mdn_likeness mdn_os_compare_threads(int first_id, int second_id, bool may_open_files);

#endif
