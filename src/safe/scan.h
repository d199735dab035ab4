/* One scan, from stopping the program to giving malloc the blocks that nothing points to. */
#ifndef MDN_SAFE_SCAN_H
#define MDN_SAFE_SCAN_H

#include "os/base.h"

/* Waits for any scan that is under way, and makes another if one is still wanted then. Call it
   with none of malloc's locks held. It leaves errno alone. */
void mdn_scan(bool (*is_wanted)(void));

struct mdn_scan_totals {
    size_t scans; /* that were made in full */
    size_t read_bytes, released_bytes;
    size_t dangling_bytes; /* at the last */
    uint64_t pause_ns, longest_pause_ns;
};

struct mdn_scan_totals mdn_scan_totals(void);

#endif
