/* One scan, from stopping the program to giving malloc the blocks that nothing points to. */
#ifndef MDN_SAFE_SCAN_H
#define MDN_SAFE_SCAN_H

#include "os/base.h"

enum mdn_scan_reason {
    MDN_SCAN_IF_DUE,     /* the pacer must still want it, after any that is under way */
    MDN_SCAN_FOR_MEMORY, /* it passes over nothing */
};

/* Call it with none of malloc's locks held. It leaves errno alone. */
void mdn_scan(enum mdn_scan_reason reason);

struct mdn_scan_totals {
    size_t scans; /* that were made in full */
    size_t read_bytes, released_bytes;
    size_t dangling_bytes; /* at the last */
    uint64_t pause_ns, longest_pause_ns;
};

struct mdn_scan_totals mdn_scan_totals(void);

#endif
