#include "heap/mappings.h"

#include "heap/heap.h"
#include "heap/residency.h"

struct runs {
    void (*visit)(struct mdn_range mapping, void *data);
    void *data;
    size_t first, end; /* the pages of the run that is being gathered */
};

static void finish_run(const struct runs *runs)
{
    if (runs->first < runs->end)
        runs->visit((struct mdn_range){mdn_page_address(runs->first), mdn_page_address(runs->end)},
                    runs->data);
}

static void add_pages(struct runs *runs, size_t first, size_t pages)
{
    if (first != runs->end) {
        finish_run(runs);
        runs->first = first;
    }
    runs->end = first + pages;
}

/* A page that is in no span and no free extent was leapt over as the heap grew. */
static void gather_runs(struct runs *runs)
{
    size_t end = mdn_page_number(mdn_heap_range().end);
    for (size_t number = 0, pages; number < end; number += pages) {
        const struct mdn_page *page = &mdn_map.pages[number];
        pages = 1;
        if (page->tag == MDN_TAG_EXTENT) {
            pages = page->extent.pages;
            for (size_t first = number, run;
                 (run = mdn_residency_next_run(&first, number + pages, mdn_residency_is_unmapped,
                                               false));
                 first += run)
                add_pages(runs, first, run);
        } else if (page->tag != MDN_TAG_NONE) {
            pages = mdn_page_span(page)->pages;
            add_pages(runs, number, pages);
        }
    }
    finish_run(runs);
}

static struct mdn_range range_above(const struct mdn_area *area)
{
    return (struct mdn_range){area->origin, area->origin + area->mapped_bytes};
}

void mdn_heap_each_mapping(void (*visit)(struct mdn_range mapping, void *data), void *data)
{
    mdn_heap_hold();
    const struct mdn_area *meta = &mdn_layout.meta;
    visit((struct mdn_range){meta->origin - meta->mapped_bytes, meta->origin}, data);
    visit(range_above(&mdn_layout.residency), data);
    visit(range_above(&mdn_layout.entries), data);
    gather_runs(&(struct runs){visit, data, 0, 0});
    mdn_heap_release();
}
