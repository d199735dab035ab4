/* The write barrier: which pages may hold pointers that the marker has not seen.

   The invariant, while there are early marks: if a word of a scanned cell has changed since the
   scan, its page is either not protected or on the list. So a page is listed as it is protected,
   and leaves the list as its marked cells are scanned again. Lifting a protection is always safe.

   Unless noted, these are for whoever has the cycle's marker, or for a collection. */
#ifndef MDN_GC_WRITTEN_H
#define MDN_GC_WRITTEN_H

#include "gc/collector.h"

/* The kind of a page's blocks, or NULL. A span may be published meanwhile. */
static inline const struct midden_host_kind *mdn_gc_kind_at(const struct mdn_page *page)
{
    unsigned tag = mdn_load_acquire(&page->tag);
    return tag >= MDN_TAG_GC ? &mdn_gc.kinds[tag - MDN_TAG_GC] : NULL;
}

/* Pointer-free blocks need no tracking, and it says nothing of what some tracers will find. */
static inline bool mdn_gc_kind_is_tracked(const struct midden_host_kind *kind)
{
    return kind->tracer ? kind->is_self_contained || kind->is_sparse : kind->scanned;
}

/* Locked. Gets ready to track pages. Gives NULL, or why it cannot. */
const char *mdn_gc_written_open(void);

/* Locked. Empties the list, and lifts every protection. */
void mdn_gc_written_close(void);

/* Begins a pass over the heap that protects the pages of scanned kinds. With `lists`, those that
   were written go on the list; otherwise only uncollectable blocks do. */
void mdn_gc_written_begin_pass(bool lists);

enum mdn_gc_pass { MDN_GC_PASS_GOES_ON, MDN_GC_PASS_DONE, MDN_GC_PASS_FAILED };

/* Some microseconds of it. After a failure it can be tried again. */
enum mdn_gc_pass mdn_gc_written_protect_some(void);

void mdn_gc_written_list(struct mdn_range range);
void mdn_gc_written_clear_list(void);

/* The first range on the list. False if it is empty. */
bool mdn_gc_written_peek(struct mdn_range *range);

/* Takes off that range's start, or all of it. */
void mdn_gc_written_unlist_until(uintptr_t end);

/* With the world stopped: lists the written pages, and leaves them unprotected. Counts those on
   which the program took a fault. */
size_t mdn_gc_written_list_all(void);

/* Locked, perhaps beside the marker: a span is about to be filled, so its faults are spared. */
void mdn_gc_written_expect(const struct mdn_span *span);

/* Whether that may open pages that would take long to scan again. Not so near a cycle's end. */
void mdn_gc_written_allow_opening(bool is_allowed);

/* Locked: a sweep begins, and may free protected pages. */
void mdn_gc_written_note_sweep(void);

/* Whether a span has room enough to be allocated from, though its pages are protected. */
static inline bool mdn_gc_written_is_worth_filling(const struct mdn_span *span, size_t free_cells)
{
    return free_cells > span->cell_count / 4U;
}

#endif
