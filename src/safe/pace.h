/* When to scan. Frequent scans cost time, and rare ones memory.

   The *allowance* is how much may be freed between two scans. It is set so that the two costs are
   in balance, from how long a scan takes and how fast the program frees. So whatever makes scans
   slow, be it threads, descriptors or mappings, also makes them rare.

   Memory that the heap has needed lately costs nothing to fill again. So once the allowance is
   spent, the scan still waits until the heap is about to grow past that *ceiling*, or until so
   much has been freed that the scan is cheap beside it. A program that drops a large structure and
   builds another is then scanned when there is least to read.

   Under a cgroup's limit, a scan comes sooner if the heap has taken half of the room that was left.

   All sizes here are weights: see waiting.h. */
#ifndef MDN_SAFE_PACE_H
#define MDN_SAFE_PACE_H

#include "os/base.h"

/* For any thread, with no lock. */

void mdn_pace_count_freed(size_t bytes);
bool mdn_pace_is_due(void);

/* How much a scan may pass over: see sweep.h. */
size_t mdn_pace_passable_bytes(void);

/* After each attempt, under the world lock. */

struct mdn_pace_report {
    uint64_t start_ns, end_ns;
    size_t read_bytes;
    size_t kept_bytes; /* still in quarantine */
};

void mdn_pace_note_scan(struct mdn_pace_report report);

#endif
