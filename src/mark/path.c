/* A breadth-first search uses the marker's stack as a queue, and keeps it. The hot loop has no time
   to note who found each cell. It notes only how long the queue was as each batch began, and the
   way back reads again the one batch that found each step. */
#include "mark/path.h"

#include <string.h>

#include "mark/marker.h"
#include "os/memory.h"
#include "os/settings.h"

/* In huge pages once it is large, or faulting it in would take longer than the search. */
bool mdn_path_grow_queue(struct mdn_marker *marker)
{
    enum { FACTOR = 16, LEAST_HUGE_BYTES = 2 * MDN_MIB };
    size_t entries = marker->stack.capacity_bytes / sizeof *marker->top;
    if (!mdn_marker_reserve(marker, FACTOR * entries) && !mdn_marker_reserve(marker, entries + 1)) {
        marker->overflowed = true;
        return false;
    }
    if (marker->stack.capacity_bytes >= LEAST_HUGE_BYTES && mdn_settings.huge_pages)
        mdn_os_advise_huge((uintptr_t)marker->stack.items, marker->stack.capacity_bytes, true);
    return true;
}

/* Counts the entries whose batch began before this one was queued. A galloping search, since the
   answer is often close to `position`. */
static size_t scanned_before(const struct mdn_work *queue, size_t position)
{
    size_t count = position;
    for (size_t stride = 1; count && queue[count - 1].queue_length > position;) {
        if (stride <= count && queue[count - stride].queue_length > position) {
            count -= stride;
            stride *= 2;
        } else {
            stride /= 2;
        }
    }
    return count;
}

/* The first word of one cell that holds another, or 0. */
static uintptr_t pointer_to(const struct mdn_trace *trace, uintptr_t holder, uintptr_t cell)
{
    const struct mdn_page *page = mdn_page_at(cell);
    size_t bytes = mdn_page_span(page)->cell_bytes;
    uintptr_t end = holder + mdn_page_span(mdn_page_at(holder))->cell_bytes;
    for (uintptr_t at = holder; at < end; at += sizeof at) {
        size_t offset = *(const uintptr_t *)at - cell;
        if (offset < bytes && mdn_trace_holds_by(trace, page, offset))
            return at;
    }
    return 0;
}

static void reverse(struct mdn_step *steps, size_t count)
{
    for (size_t i = 0; i < count / 2; i++) {
        struct mdn_step step = steps[i];
        steps[i] = steps[count - 1 - i];
        steps[count - 1 - i] = step;
    }
}

/* The last of the scanned entries found the goal, with the others of its batch. No batch is read
   twice, since each finder lies before what it found. */
static bool trace_back(const struct mdn_marker *marker, size_t scanned, uintptr_t goal,
                       struct mdn_array *steps)
{
    const struct mdn_work *queue = mdn_marker_bottom(marker);
    struct mdn_step step = {goal, 0};
    for (size_t end = scanned; end;) {
        size_t finder = end - 1;
        while (finder && queue[finder - 1].queue_length == queue[end - 1].queue_length)
            finder--;
        while (finder < end &&
               !(step.pointer = pointer_to(marker->trace, queue[finder].start, step.cell)))
            finder++;
        /* Only a thread that does not stop, or the kernel, can have changed the word. */
        if (finder == end || !mdn_array_push(steps, &step, sizeof step))
            return false;
        step = (struct mdn_step){queue[finder].start, 0};
        end = scanned_before(queue, finder);
        mdn_assert(end <= finder);
    }
    if (!mdn_array_push(steps, &step, sizeof step))
        return false;
    reverse(steps->items, steps->count);
    return true;
}

bool mdn_mark_find_path(struct mdn_marker *marker, struct mdn_cell goal, struct mdn_array *steps)
{
    mdn_assert(marker->role == MDN_MARKER_SOLO && !steps->count);
    marker->role = MDN_MARKER_QUEUE;
    size_t scanned = marker->overflowed ? 0 : mdn_scan_breadth_first(marker, goal.state);
    marker->role = MDN_MARKER_SOLO;
    if (marker->overflowed ||
        ((*goal.state & MDN_CELL_MARKED) && !trace_back(marker, scanned, goal.start, steps)))
        return false;
    struct mdn_work *queue = mdn_marker_bottom(marker);
    marker->top -= scanned;
    memmove(queue, queue + scanned, mdn_marker_depth(marker) * sizeof *queue);
    return true;
}
