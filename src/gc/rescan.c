#include "gc/rescan.h"

#include "gc/space.h"
#include "gc/written.h"
#include "mark/ahead.h"
#include "os/page.h"
#include "os/writes.h"

/* What a tracer has last dealt with. These are offsets, since our globals are roots. */
static size_t traced_from, traced_end;

void mdn_gc_rescan_reset(void)
{
    traced_end = 0;
}

/* gc/altered.c sees to the blocks on such a page. */
static bool may_be_unreadable(uintptr_t address)
{
    return mdn_gc.forbids_partial && mdn_load(&mdn_page_at(address)->altered);
}

static void mark_later(struct mdn_range pages, void *marker)
{
    mdn_mark_words_later(marker, pages);
}

/* Reading the untouched pages would give each a page table's entry. */
static uintptr_t mark_populated(struct mdn_marker *marker, struct mdn_range range)
{
    enum { MOST_BYTES = 8 * MDN_MIB };
    uintptr_t end = range.start, most = mdn_min(range.end, range.start + MOST_BYTES);
    while (end < most && !may_be_unreadable(end))
        end = mdn_align_up(end + 1, MDN_PAGE_BYTES);
    range.end = mdn_min(end, most);
    if (mdn_os_page_bytes() > MDN_PAGE_BYTES ||
        !mdn_os_writes_query(MDN_FIND_POPULATED, range, mark_later, marker))
        mdn_mark_words_later(marker, range);
    return range.end;
}

static void mark_uncollectable(struct mdn_marker *marker, const struct mdn_span *span,
                               struct mdn_range range)
{
    for (size_t i = (range.start - span->start) / span->cell_bytes;
         i < span->cell_count && mdn_span_cell(span, i) < range.end; i++)
        if ((mdn_load(&mdn_span_states(span)[i]) & (MDN_CELL_LIVE | MDN_GC_FREED)) == MDN_CELL_LIVE)
            mdn_mark_word(marker, mdn_span_cell(span, i), true);
}

/* Deals with the start of a range, usually one page of it, and says where that ends. */
static uintptr_t mark_first_page(struct mdn_marker *marker, struct mdn_range range)
{
    const struct mdn_page *page = mdn_page_at(range.start);
    const struct midden_host_kind *kind = mdn_gc_kind_at(page);
    struct mdn_range piece = {range.start,
                              mdn_min(mdn_align_up(range.start + 1, MDN_PAGE_BYTES), range.end)};
    if (!kind || may_be_unreadable(range.start))
        return piece.end;
    const struct mdn_span *span = mdn_page_span(page);
    uintptr_t span_end = span->start + mdn_span_bytes(span);
    size_t offset = range.start - mdn_map.base;
    if (!mdn_gc_kind_is_tracked(kind) || (!span->size_class && !kind->uncollectable &&
                                          !(mdn_load(mdn_span_states(span)) & MDN_CELL_MARKED)))
        return span_end;
    if (kind->is_sparse && !span->size_class)
        return mark_populated(marker,
                              (struct mdn_range){range.start, mdn_min(range.end, span_end)});
    /* A tracer takes a whole block, which may be on the list many times. */
    if (offset >= traced_from && offset < traced_end)
        return mdn_map.base + traced_end;
    uintptr_t end = mdn_mark_again(marker, span, piece);
    if (end > piece.end) {
        traced_from = offset;
        traced_end = end - mdn_map.base;
    }
    if (kind->uncollectable)
        mark_uncollectable(marker, span, piece);
    return end;
}

bool mdn_gc_rescan_some(struct mdn_marker *marker)
{
    enum { PAGES_AT_ONCE = 8 };
    int pages = 0;
    for (struct mdn_range range; pages < PAGES_AT_ONCE && mdn_gc_written_peek(&range); pages++)
        mdn_gc_written_unlist_until(mark_first_page(marker, range));
    return pages;
}

bool mdn_gc_rescan_untracked(struct mdn_marker *marker)
{
    mdn_assert_stopped();
    bool has_any = false;
    for (unsigned kind = 0; kind < mdn_gc.kind_count; kind++) {
        if (!mdn_gc.kinds[kind].tracer || mdn_gc_kind_is_tracked(&mdn_gc.kinds[kind]))
            continue;
        has_any |= mdn_gc_space_first(kind) != NULL;
        for (const struct mdn_span *span = mdn_gc_space_first(kind); span; span = span->next)
            mdn_mark_again(marker, span,
                           (struct mdn_range){span->start, span->start + mdn_span_bytes(span)});
    }
    return has_any;
}

void mdn_gc_rescan_all(struct mdn_marker *leader)
{
    mdn_assert_stopped();
    mdn_gc_rescan_reset();
    while (mdn_gc_rescan_some(leader))
        continue;
    mdn_gc_rescan_untracked(leader);
}
