/* Walks over the whole heap, in address order. */
#include "heap/heap.h"

#include "heap/pages.h"

struct mdn_span *mdn_span_after(const struct mdn_span *span)
{
    mdn_heap_assert_held();
    size_t number = span ? mdn_page_number(span->start) + span->pages : 0;
    size_t end = mdn_page_number(mdn_heap_range().end);
    for (; number < end; number += mdn_max(mdn_extent_pages_at(number), 1))
        if (mdn_map.pages[number].tag > MDN_TAG_EXTENT)
            return mdn_page_span(&mdn_map.pages[number]);
    return NULL;
}

const struct mdn_span *mdn_span_search(uintptr_t address)
{
    const struct mdn_page *page = mdn_page_find(address);
    if (!page)
        return NULL;
    mdn_pages_lock();
    while (page > mdn_map.pages && page->tag == MDN_TAG_NONE)
        page--;
    const struct mdn_span *span = page->tag > MDN_TAG_EXTENT ? mdn_page_span(page) : NULL;
    if (span && address - span->start >= mdn_span_bytes(span))
        span = NULL;
    mdn_pages_unlock();
    return span;
}

static const char *verify_entry(const struct mdn_page *page, const struct mdn_span *span)
{
    uintptr_t last_cell = mdn_span_cell(span, span->cell_count - 1U);
    if (page->states != mdn_span_states(span) || page->tag != span->tag ||
        page->size_class != span->size_class || page->start_low != (uint32_t)span->start ||
        page->cell_bytes != mdn_min(span->cell_bytes, UINT32_MAX))
        return "map: an entry disagrees with its span";
    if (mdn_page_place(page, last_cell + span->cell_bytes - 1).index != span->cell_count - 1U)
        return "map: an entry's reciprocal is wrong";
    return NULL;
}

static const char *verify_span(const struct mdn_span *span, size_t number)
{
    if (span->start != mdn_page_address(number) || !span->pages ||
        number + span->pages > mdn_pages.end)
        return "span: not where the map says";
    if (span->size_class >= MDN_CLASS_COUNT ||
        span->cell_bytes !=
            (span->size_class ? mdn_class_bytes(span->size_class) : mdn_span_bytes(span)) ||
        span->cell_count != mdn_span_bytes(span) / span->cell_bytes)
        return "span: its cells do not fit it";
    for (size_t i = 0; i < span->pages; i++) {
        const struct mdn_page *page = &mdn_map.pages[number + i];
        const char *fault = i < span->published_pages   ? verify_entry(page, span)
                            : page->tag != MDN_TAG_NONE ? "span: overlaps another"
                                                        : NULL;
        if (fault)
            return fault;
    }
    const uint8_t *states = mdn_span_states(span);
    for (size_t i = span->cell_count; i % MDN_STATE_GROUP; i++)
        if (states[i] != MDN_CELL_RESERVED)
            return "span: a state past its last cell was written";
    return NULL;
}

static const char *verify(void)
{
    size_t used = 0, dirty = 0;
    size_t end = mdn_page_number(mdn_heap_range().end);
    for (size_t number = 0, pages; number < end; number += pages) {
        const struct mdn_page *page = &mdn_map.pages[number];
        const char *fault = NULL;
        pages = 1;
        if (page->tag == MDN_TAG_EXTENT) {
            fault = mdn_extent_verify(number);
            pages = page->extent.pages;
            dirty += page->extent.dirty_pages;
        } else if (page->tag != MDN_TAG_NONE) {
            fault = verify_span(mdn_page_span(page), number);
            pages = mdn_page_span(page)->pages;
            used += pages;
        }
        if (fault)
            return fault;
    }
    if (used != mdn_pages.used)
        return "heap: pages in use miscounted";
    return dirty == mdn_pages.dirty ? NULL : "heap: dirty pages miscounted";
}

const char *mdn_heap_verify(void)
{
    mdn_heap_hold();
    const char *fault = verify();
    mdn_heap_release();
    return fault;
}
