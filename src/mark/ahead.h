/* Marking ahead of a collection, in slices and while the program runs.

   This is the usual marker on one thread, made to stop at a deadline and go on later, perhaps on
   another thread. It does not see what the program writes behind it: its user must have the cells
   of written pages scanned again, and finish with the world stopped.

   While it marks, other threads may create spans, and allocate and free cells that have no flags.
   Its plain stores then race with theirs, and either outcome is safe:
   - Its mark lands on a cell that was just freed. That cell is garbage for one more collection.
   - Its mark is overwritten as the cell is freed. A pointer to the cell's next use must be written.
   They must not destroy a traced span, or change flags with plain stores. Large blocks and cells
   with tracers are marked atomically, so the first may have flags changed atomically, and the
   second are never revived. */
#ifndef MDN_MARK_AHEAD_H
#define MDN_MARK_AHEAD_H

#include "mark/mark.h"

/* Returns the marking's one marker, or NULL when memory runs out. It takes mdn_mark_word,
   mdn_mark_range, mdn_mark_root and mdn_mark_set, and reads each root at once. */
struct mdn_marker *mdn_mark_ahead_begin(struct mdn_marking *marking, const struct mdn_trace *trace);

/* Scans until no cell is grey, and then gives true; or until `must_yield` says so, which it asks
   every few microseconds. */
bool mdn_mark_ahead_drain(struct mdn_marker *marker, bool (*must_yield)(void));

/* Whether grey cells were dropped for want of memory, which makes the marks useless. */
bool mdn_mark_ahead_has_overflowed(const struct mdn_marker *marker);

/* Drops the chosen pieces of its work, as when they are about to become unreadable. */
void mdn_mark_ahead_forget(struct mdn_marker *marker,
                           bool (*drops)(struct mdn_range words, void *data), void *data);

/* Gives its sample of words that pointed at free pages to the marker that takes over, or NULL.
   Work that is left is dropped. */
void mdn_mark_ahead_end(struct mdn_marker *marker, struct mdn_marker *heir);

/* The rest is for a leader too. */

/* Has words scanned by the next drain. They must stay readable until then. */
void mdn_mark_words_later(struct mdn_marker *marker, struct mdn_range words);

/* Has the marked cells of a span scanned again: as far as they overlap a range, or whole if they
   have a tracer. Gives the address up to which that has dealt with the span. */
uintptr_t mdn_mark_again(struct mdn_marker *marker, const struct mdn_span *span,
                         struct mdn_range range);

/* Makes every marked or deferred cell of a span live. No other thread may be changing it. */
void mdn_mark_clear_span(const struct mdn_span *span);

/* Excuses, for the audit of a marking that began with marks already set. A stale word may point at
   a free cell as it is scanned. If that cell is then allocated it is reachable and unmarked, and
   yet no block was missed. So such addresses are noted in a bitmap, which the audit does not
   follow. */

/* From now until its marking ends, a marker notes them and its audit accepts surplus marks. */
void mdn_mark_use_excuses(struct mdn_marker *marker, struct mdn_array *excuses);

/* For a marked cell that is freed. */
void mdn_mark_excuse(struct mdn_array *excuses, struct mdn_range range);

#endif
