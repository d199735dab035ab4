/* How the command asks a process that has Midden's malloc, and no profiler, about its heap.

   The command writes an inquiry in a System V segment that only the process's user and root can
   attach. It names that in a signal to one of the threads, which only they can send. The handler
   does the work, so there is never a thread of ours.

       ASKED    -> TAKEN      a handler has begun
       TAKEN    -> BUSY       its thread was inside Midden, so the command asks again
       TAKEN    -> ANSWERED   with an error, or perhaps a graph (layout.h)
       ANSWERED -> RELEASED   the command has attached the graph, and the process may let it go */
#ifndef MDN_PROFILE_INQUIRY_H
#define MDN_PROFILE_INQUIRY_H

#include "os/sleepers.h"
#include "profile/layout.h"

/* glibc keeps this one for pthread_cancel. So a program can neither block it nor handle it, and
   does not miss it. */
enum { MDN_INQUIRY_SIGNAL = 32 };

#define MDN_INQUIRY_TAG UINT64_C(0x6d646e696e717579)

/* A service may well outlive the release that started it. The sum counts changes to this file. */
#define MDN_INQUIRY_VERSION (MDN_GRAPH_TAG + (UINT64_C(1) << 32))

enum mdn_inquiry_state {
    MDN_INQUIRY_ASKED,
    MDN_INQUIRY_TAKEN,
    MDN_INQUIRY_BUSY,
    MDN_INQUIRY_ANSWERED,
    MDN_INQUIRY_RELEASED,
};

enum mdn_inquiry_kind { MDN_TAKE_SNAPSHOT, MDN_START_SAMPLING, MDN_STOP_SAMPLING };

/* The signal's value. A signal may come late, when the id is another segment's. Its si_errno is the
   number of the thread's seccomp filters: one that Midden has not seen may kill on the first call.
 */
struct mdn_inquiry_address {
    int segment_id;
    uint32_t key;
};

struct mdn_inquiry {
    /* The same in every release. */
    uint64_t tag, version;
    uint32_t key, state;
    int error; /* EPROTO for another version */

    uint32_t kind;
    uint64_t sample_bytes;
    /* What the process could learn only by opening files. */
    uint64_t born_unix_ns;
    uint32_t has_perf_map;
    struct mdn_sleep_site sleep; /* of the thread that gets the signal */

    uint32_t was_sampling;
    int graph_id;
};

#endif
