/* The record of pauses: their distribution, and the program's callback for each. */
#ifndef MDN_GC_PAUSE_LOG_H
#define MDN_GC_PAUSE_LOG_H

#include "gc/collector.h"

/* For every stretch in which the collector held a thread of the program. Locked. */
void mdn_gc_note_pause(uint64_t start_ns, uint64_t end_ns, enum midden_gc_pause_kind kind);

/* Calls the program's callback for the pauses that it has not heard of. Hold no lock. */
void mdn_gc_report_pauses(void);

/* Fills in the median and the 99th percentile. Locked. */
void mdn_gc_summarize_pauses(struct midden_gc_stats *stats);

#endif
