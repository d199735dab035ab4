#include "heap/heap.h"

#include <string.h>

#include "heap/huge.h"
#include "heap/layout.h"
#include "heap/pages.h"
#include "heap/residency.h"
#include "heap/slabs.h"
#include "os/memory.h"

/* The smallest span of at least `pages` whose unused tail is at most a 24th of it. The search ends,
   since every class divides some span of up to fifteen pages exactly. */
static size_t pages_for_cells(size_t cell_bytes, size_t pages)
{
    while ((pages << MDN_PAGE_SHIFT) % cell_bytes > (pages << MDN_PAGE_SHIFT) / 24)
        pages++;
    return pages;
}

static size_t pages_for_bytes(size_t bytes)
{
    return bytes ? (bytes - 1) / MDN_PAGE_BYTES + 1 : 1;
}

static size_t pages_for(const struct mdn_span_request *request)
{
    return request->size_class == MDN_CLASS_LARGE
               ? pages_for_bytes(request->bytes)
               : pages_for_cells(mdn_class_bytes(request->size_class), request->least_pages);
}

size_t mdn_span_bytes_for(const struct mdn_span_request *request)
{
    return mdn_max(pages_for(request) << MDN_PAGE_SHIFT, request->bytes);
}

/* Makes the map describe the span's first pages, and no others. */
static void publish(struct mdn_span *span, size_t pages, uint32_t owner)
{
    mdn_assert_held(&mdn_pages.lock);
    struct mdn_page *entries = mdn_page_at(span->start);
    uint64_t reciprocal = span->size_class ? UINT64_MAX / span->cell_bytes + 1 : 0;
    for (struct mdn_page *page = entries; page < entries + pages; page++) {
        page->states = mdn_span_states(span);
        page->reciprocal = reciprocal;
        page->start_low = (uint32_t)span->start;
        page->cell_bytes = (uint32_t)mdn_min(span->cell_bytes, UINT32_MAX);
        page->size_class = span->size_class;
        mdn_store(&page->owner, owner);
        mdn_store_release(&page->tag, span->tag);
    }
    for (size_t i = pages; i < span->published_pages; i++) {
        mdn_store(&entries[i].owner, 0);
        mdn_store(&entries[i].tag, MDN_TAG_NONE);
    }
    span->published_pages = (uint32_t)pages;
}

static void describe(struct mdn_span *span, const struct mdn_span_request *request,
                     const struct mdn_taken *taken, size_t cell_count, size_t state_bytes)
{
    bool large = request->size_class == MDN_CLASS_LARGE;
    *span = (struct mdn_span){
        .start = mdn_page_address(taken->first),
        .cell_bytes = large ? taken->pages << MDN_PAGE_SHIFT : mdn_class_bytes(request->size_class),
        .pages = (uint32_t)taken->pages,
        .cell_count = (uint16_t)cell_count,
        .size_class = (uint8_t)request->size_class,
        .tag = request->tag,
        .fresh = taken->cold_pages == taken->pages,
        .free_count = large ? 0 : (uint32_t)cell_count,
    };
    memset(mdn_span_states(span), large ? MDN_CELL_LIVE : MDN_CELL_FREE, cell_count);
    memset(mdn_span_states(span) + cell_count, MDN_CELL_RESERVED, state_bytes - cell_count);
    publish(span, large && !request->interior ? 1 : taken->pages, request->owner);
}

/* Called with the page lock, which it drops while the heap grows. */
static bool take_pages(struct mdn_fit fit, struct mdn_taken *taken)
{
    if (fit.pages > MDN_PAGES_IN(mdn_map.most_bytes) || fit.alignment > mdn_map.most_bytes)
        return false;
    for (;;) {
        if (!mdn_pages_are_within_limit(fit.pages << MDN_PAGE_SHIFT))
            return false;
        size_t place, extent = mdn_pages_find(&fit, &place);
        if (extent && mdn_pages_take(extent, place, fit.pages, taken))
            return true;
        mdn_pages_unlock();
        bool is_supplied = mdn_pages_supply(&fit);
        mdn_pages_lock();
        if (!is_supplied && !fit.avoid)
            return false;
        fit.avoid = is_supplied ? fit.avoid : NULL;
    }
}

struct mdn_span *mdn_span_create(const struct mdn_span_request *request)
{
    mdn_assert(request->tag > MDN_TAG_EXTENT && request->size_class < MDN_CLASS_COUNT);
    bool large = request->size_class == MDN_CLASS_LARGE;
    size_t cell_bytes = mdn_class_bytes(request->size_class);
    size_t pages = pages_for(request);
    size_t bytes = pages << MDN_PAGE_SHIFT;
    size_t cell_count = large ? 1 : bytes / cell_bytes;
    /* An address in the waste after the last cell needs a byte to find, too. */
    size_t state_bytes = mdn_align_up(cell_count + (!large && bytes % cell_bytes), MDN_STATE_GROUP);
    struct mdn_fit fit = {pages, mdn_max(request->alignment, MDN_PAGE_BYTES), request->avoid};

    if (request->is_urgent)
        mdn_store(&mdn_layout.has_urgent_user, true);

    struct mdn_span *span;
    struct mdn_taken taken;
    for (mdn_pages_lock(); !(span = mdn_slabs_take(sizeof *span + state_bytes)); mdn_pages_lock()) {
        mdn_pages_unlock();
        if (!mdn_slabs_supply(sizeof *span + state_bytes))
            return NULL;
    }
    bool is_taken = take_pages(fit, &taken);
    if (is_taken)
        describe(span, request, &taken, cell_count, state_bytes);
    else
        mdn_slabs_give(span);
    mdn_pages_unlock();
    if (is_taken && taken.cold_pages && !request->is_urgent)
        mdn_pages_prepare(&taken, request->dense);
    return is_taken ? span : NULL;
}

/* Before pages are freed: undoes the program's mprotect and the like, and prefaults a pool's
   tables. True if the pages are now zero. Called with the page lock, which it may drop. */
static bool ready_for_reuse(size_t first, size_t pages)
{
    bool is_altered =
        mdn_unlikely(mdn_load(&mdn_pages.has_altered)) && mdn_pages_are_altered(first, pages);
    if (mdn_likely(!is_altered && !mdn_pages_are_pooled()))
        return false;
    mdn_pages_unlock();
    if (mdn_pages_are_pooled())
        mdn_pages_prefault_tables(first, pages);
    bool clean = is_altered && mdn_pages_renew(first, pages);
    mdn_pages_lock();
    return clean;
}

bool mdn_span_may_be_reused(const struct mdn_span *span)
{
    return !mdn_pages_are_pooled() &&
           !(mdn_load(&mdn_pages.has_altered) &&
             mdn_pages_are_altered(mdn_page_number(span->start), span->pages));
}

static void destroy(struct mdn_span *span, bool clean)
{
    size_t first = mdn_page_number(span->start);
    mdn_assert(mdn_page_at(span->start)->states == mdn_span_states(span) && span->published_pages);
    clean |= ready_for_reuse(first, span->pages);
    publish(span, 0, 0);
    mdn_pages_give(first, span->pages, clean);
    mdn_slabs_give(span);
}

void mdn_span_destroy(struct mdn_span *span)
{
    span->link = NULL;
    mdn_span_destroy_chain(span);
}

void mdn_span_destroy_chain(struct mdn_span *first)
{
    if (!first)
        return;
    mdn_pages_lock();
    for (struct mdn_span *next; first; first = next) {
        next = first->link;
        destroy(first, false);
    }
    mdn_pages_unlock();
}

/* As take_pages, for those that follow a span. */
static bool take_pages_at(size_t first, size_t pages, struct mdn_taken *taken)
{
    while (mdn_pages_are_within_limit(pages << MDN_PAGE_SHIFT)) {
        if (mdn_extent_pages_at(first) >= pages && mdn_pages_take(first, first, pages, taken))
            return true;
        /* Most often a span follows, and the kernel cannot help. */
        if (mdn_map.pages[first].tag > MDN_TAG_EXTENT)
            return false;
        mdn_pages_unlock();
        bool is_supplied = mdn_pages_supply_at(first, pages);
        mdn_pages_lock();
        if (!is_supplied)
            return false;
    }
    return false;
}

bool mdn_span_resize(struct mdn_span *span, size_t bytes)
{
    mdn_assert(span->size_class == MDN_CLASS_LARGE);
    size_t first = mdn_page_number(span->start), old_pages = span->pages;
    size_t pages = pages_for_bytes(bytes);
    struct mdn_taken taken = {0};
    mdn_pages_lock();
    bool clean = pages < old_pages && ready_for_reuse(first + pages, old_pages - pages);
    bool done = pages <= old_pages || take_pages_at(first + old_pages, pages - old_pages, &taken);
    if (done) {
        span->pages = (uint32_t)pages;
        span->cell_bytes = mdn_span_bytes(span);
        publish(span, span->published_pages > 1 ? pages : 1, mdn_page_at(span->start)->owner);
        if (pages < old_pages)
            mdn_pages_give(first + pages, old_pages - pages, clean);
    }
    mdn_pages_unlock();
    if (taken.cold_pages)
        mdn_pages_prepare(&taken, false);
    return done;
}

/* A step at a time, so that the two copies are never both resident. */
static void copy_and_discard(uintptr_t from, uintptr_t to, size_t bytes)
{
    for (size_t done = 0, step; done < bytes; done += step) {
        step = mdn_min(bytes - done, MDN_LEAST_REMAP_BYTES);
        mdn_copy_sparse((void *)(to + done), (void *)(from + done), step, false);
        mdn_os_discard(from + done, step);
    }
}

bool mdn_span_move_contents(struct mdn_span *from, struct mdn_span *to, size_t bytes)
{
    if (bytes < MDN_LEAST_REMAP_BYTES || mdn_pages_are_pooled()) {
        mdn_copy_sparse((void *)to->start, (void *)from->start, bytes, to->fresh);
        return false;
    }
    /* One mremap takes one mapping, and huge-page advice or an earlier move may have made the
       source several: halve the step until it fits. */
    bytes = mdn_align_up(bytes, MDN_PAGE_BYTES);
    bool can_remap = mdn_os_page_bytes() <= MDN_PAGE_BYTES;
    for (size_t done = 0, step = bytes; done < bytes;) {
        step = mdn_min(step, bytes - done);
        if (can_remap && mdn_os_move(from->start + done, to->start + done, step)) {
            /* They are a mapping of their own now, which would never merge with the others. */
            mdn_heap_note_altered((struct mdn_range){to->start + done, to->start + done + step});
        } else if (can_remap && step > MDN_CHUNK_BYTES) {
            step = mdn_align_up(step / 2, MDN_PAGE_BYTES);
            continue;
        } else {
            copy_and_discard(from->start + done, to->start + done, step);
        }
        done += step;
        step *= 2;
    }
    mdn_os_discard(from->start + bytes, mdn_span_bytes(from) - bytes);
    return true;
}

void mdn_span_move(struct mdn_span *from, struct mdn_span *to, size_t bytes)
{
    bool is_zero = mdn_span_move_contents(from, to, bytes);
    mdn_pages_lock();
    destroy(from, is_zero);
    mdn_pages_unlock();
}

void mdn_span_publish_interior(struct mdn_span *span)
{
    if (span->published_pages == span->pages)
        return;
    mdn_pages_lock();
    publish(span, span->pages, mdn_page_at(span->start)->owner);
    mdn_pages_unlock();
}

void mdn_span_set_owner(const struct mdn_span *span, uint32_t owner)
{
    struct mdn_page *entries = mdn_page_at(span->start);
    for (size_t i = 0; i < span->published_pages; i++)
        mdn_store(&entries[i].owner, owner);
}

static size_t purge_cells(const struct mdn_span *span, uint8_t state)
{
    const uint8_t *states = mdn_span_states(span);
    size_t bytes = 0;
    for (size_t first = 0, end = 0; first < span->cell_count; first = ++end) {
        while (end < span->cell_count && mdn_load_acquire(&states[end]) == state)
            end++;
        struct mdn_range run = {mdn_align_up(mdn_span_cell(span, first), mdn_os_page_bytes()),
                                mdn_align_down(mdn_span_cell(span, end), mdn_os_page_bytes())};
        if (run.start >= run.end)
            continue;
        mdn_pages_lock_mappings();
        mdn_huge_withdraw(run); /* or khugepaged would make it resident again */
        mdn_pages_unlock_mappings();
        if (mdn_os_purge(run.start, run.end - run.start))
            bytes += run.end - run.start;
    }
    return bytes;
}

size_t mdn_span_purge_free_cells(const struct mdn_span *span)
{
    return purge_cells(span, MDN_CELL_FREE);
}

size_t mdn_span_purge_quarantined_cells(const struct mdn_span *span)
{
    return mdn_pages_are_pooled() ? 0 : purge_cells(span, MDN_CELL_QUARANTINED);
}

size_t mdn_span_count_marks(const struct mdn_span *span, bool clear)
{
    const uint64_t lowest_bits = UINT64_C(0x0101010101010101);
    uint64_t *groups = (uint64_t *)mdn_span_states(span);
    size_t count = 0;
    for (size_t i = 0; i * sizeof *groups < span->cell_count; i++) {
        uint64_t marks = groups[i] / MDN_CELL_MARKED & lowest_bits;
        count += marks * lowest_bits >> 56;
        groups[i] -= clear ? marks : 0;
    }
    return count;
}

MDN_FAST size_t sweep(const struct mdn_span *span, uint8_t unmarking)
{
    typedef uint8_t bytes __attribute__((vector_size(16)));
    typedef uint64_t words __attribute__((vector_size(16)));
    uint8_t *states = mdn_span_states(span);
    size_t end = mdn_align_up(span->cell_count, sizeof(bytes)), live = 0;
    for (size_t at = 0; at < end;) {
        /* At most 16 vectors at a time, so that the sum of a word's eight counters fits a byte. */
        bytes counts = {0};
        for (size_t stop = mdn_min(end, at + 16 * sizeof(bytes)); at < stop; at += sizeof(bytes)) {
            bytes *group = (bytes *)(states + at);
            bytes marked = (bytes)((*group & MDN_CELL_MARKED) != 0);
            *group = (*group - unmarking) & marked;
            counts -= marked;
        }
        words sums = (words)counts * UINT64_C(0x0101010101010101) >> 56;
        live += sums[0] + sums[1];
    }
    for (size_t pad = span->cell_count; pad < end; pad++)
        states[pad] = MDN_CELL_RESERVED;
    return live;
}

size_t mdn_span_sweep(const struct mdn_span *span)
{
    return sweep(span, MDN_CELL_MARKED - MDN_CELL_LIVE);
}

size_t mdn_span_sweep_keeping_marks(const struct mdn_span *span)
{
    return sweep(span, 0);
}
