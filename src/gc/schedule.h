/* When a cycle begins, and how much of it the program's own threads must do.

   Work is measured in time. A cycle has a goal, the growth at which a plain collection would be
   due. Each byte that is allocated owes its share of the work that is left, spread over the room
   that is left. The background thread pays that off as it goes, and a thread that finds a slice's
   worth still owing does one. If the estimate was too low the room stretches towards a limit, and
   the price of a byte rises without bound as that comes near.

   Locked, unless noted. */
#ifndef MDN_GC_SCHEDULE_H
#define MDN_GC_SCHEDULE_H

#include "gc/collector.h"

/* Whether a plain collection would be likely to hold threads for too much of this. No lock. */
bool mdn_gc_schedule_needs_cycle(uint64_t target_ns);

/* Whether a cycle should begin, so as to end when a collection is due. No lock. */
bool mdn_gc_schedule_is_time(size_t more_bytes, bool is_minor);

/* As a cycle begins, and whenever it was held up through no fault of its own. */
void mdn_gc_schedule_plan(bool is_minor);

#define MDN_GC_OWES_ALL UINT64_MAX
#define MDN_GC_OWES_MUCH (UINT64_MAX / 2) /* the longest step, for every span */

/* Before an allocation: gives the work that is owed, which past the limit is all. */
uint64_t mdn_gc_schedule_charge(size_t more_bytes);

/* Whether the heap has grown past the limit. */
bool mdn_gc_schedule_is_overrun(void);

/* By whoever has the marker. */
void mdn_gc_schedule_pay(uint64_t work_ns, bool in_background);

/* As a collection ends its marking, which took it this long. Gives what it took with its cycle. */
uint64_t mdn_gc_schedule_finish(uint64_t marking_ns, bool was_partial);

#endif
