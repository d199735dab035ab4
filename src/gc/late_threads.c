#include "gc/late_threads.h"

#include "gc/collector.h"
#include "heap/heap.h"
#include "os/fallback.h"
#include "world/stop.h"

enum { TIMES_BEFORE_WARNING = 4 };

bool mdn_gc_keep_all_for_late_threads(struct mdn_marker *marker)
{
    static struct mdn_fallback wasted = {.what = "collections void, as a thread began meanwhile"};
    static unsigned times_in_a_row;
    if (!mdn_world_has_late_threads()) {
        times_in_a_row = 0;
        return false;
    }
    if (++times_in_a_row < TIMES_BEFORE_WARNING)
        mdn_fallback_count(&wasted);
    else
        mdn_fallback_warn(&wasted, "threads are being started inside a blocking call, so nothing "
                                   "is collected while that lasts");
    for (struct mdn_span *span = mdn_span_after(NULL); span; span = mdn_span_after(span))
        for (size_t i = 0; mdn_gc_owns(span) && i < span->cell_count; i++)
            mdn_mark_set(marker, mdn_cell_at(mdn_span_cell(span, i)), true);
    return true;
}
