#include "gc/written.h"

#include "heap/space.h"
#include "os/memory.h"
#include "os/writes.h"

/* The heap is protected a chunk at a time, since part of a huge page cannot be. */
enum { CHUNK_BYTES = 2 * MDN_MIB };

/* Scanning this much again takes some tens of microseconds. */
enum { FEW_MARKED_BYTES = 256 * MDN_KIB };

enum chunk_state {
    OPEN,        /* counts as written, whatever the kernel says */
    PROTECTED,   /* in part, and the kernel knows which */
    FREE_OPENED, /* likewise, and none of its free pages is */
};

/* It has no address in the heap, since our globals are roots. */
static struct {
    uint8_t *chunks; /* an enum chunk_state for each; allocating threads change them too */
    size_t next_chunk;
    bool lists, may_open_much;
    unsigned left_open;    /* chunks, in this pass */
    struct mdn_array list; /* of ranges */
    size_t next_listed;
    bool lost_entry; /* the list had no room, so the whole heap counts as on it */
} written;

static size_t chunk_count(void)
{
    return (mdn_heap_range().end - mdn_map.base + CHUNK_BYTES - 1) / CHUNK_BYTES;
}

static struct mdn_range chunk_range(size_t first, size_t end)
{
    return (struct mdn_range){mdn_map.base + first * CHUNK_BYTES,
                              mdn_min(mdn_map.base + end * CHUNK_BYTES, mdn_heap_range().end)};
}

static bool is_open(size_t chunk)
{
    return mdn_load(&written.chunks[chunk]) == OPEN;
}

static void change_state(size_t chunk, uint8_t from, uint8_t to)
{
    __atomic_compare_exchange_n(&written.chunks[chunk], &from, to, false, __ATOMIC_RELAXED,
                                __ATOMIC_RELAXED);
}

struct contents {
    size_t marked_bytes; /* in cells that would be scanned again */
    size_t roomy_bytes;  /* in pages that are free, or will be allocated from */
};

static size_t count_marks(const struct mdn_span *span)
{
    size_t count = 0;
    for (size_t group = 0; group < span->cell_count; group += MDN_STATE_GROUP)
        count += (size_t)__builtin_popcountll(
            mdn_span_match_bits(span, group, MDN_CELL_MARKED, MDN_CELL_MARKED));
    return count;
}

/* An estimate, since other threads may be marking or allocating. */
static struct contents contents_of(struct mdn_range chunk)
{
    struct contents contents = {0};
    for (uintptr_t at = chunk.start, end; at < chunk.end; at = end) {
        const struct mdn_page *page = mdn_page_at(at);
        const struct midden_host_kind *kind = mdn_gc_kind_at(page);
        end = at + MDN_PAGE_BYTES;
        if (!kind) {
            contents.roomy_bytes += mdn_load(&page->tag) <= MDN_TAG_EXTENT ? MDN_PAGE_BYTES : 0;
            continue;
        }
        const struct mdn_span *span = mdn_page_span(page);
        size_t marks = count_marks(span);
        end = mdn_min(span->start + mdn_span_bytes(span), chunk.end);
        if (mdn_gc_kind_is_tracked(kind))
            contents.marked_bytes += mdn_min(marks * span->cell_bytes, end - at);
        if (mdn_gc_written_is_worth_filling(span, mdn_gc_is_unswept(span)
                                                      ? span->cell_count - marks
                                                      : mdn_load(&span->free_count)))
            contents.roomy_bytes += end - at;
    }
    return contents;
}

/* The list. */

static void list_pages(struct mdn_range range, void *unused)
{
    (void)unused;
    written.lost_entry |= !mdn_array_push(&written.list, &range, sizeof range);
}

void mdn_gc_written_list(struct mdn_range range)
{
    list_pages(range, NULL);
}

void mdn_gc_written_clear_list(void)
{
    written.list.count = written.next_listed = 0;
    written.lost_entry = false;
}

static struct mdn_range *first_listed(void)
{
    return (struct mdn_range *)written.list.items + written.next_listed;
}

bool mdn_gc_written_peek(struct mdn_range *range)
{
    if (written.lost_entry) {
        mdn_gc_written_clear_list();
        mdn_gc_written_list(mdn_heap_range());
    }
    if (written.next_listed == written.list.count)
        return false;
    *range = *first_listed();
    return true;
}

void mdn_gc_written_unlist_until(uintptr_t end)
{
    first_listed()->start = end;
    written.next_listed += end >= first_listed()->end;
}

const char *mdn_gc_written_open(void)
{
    mdn_assert_world_locked();
    if (!mdn_heap_start() ||
        (!written.chunks && !(written.chunks = mdn_os_map(mdn_map.most_bytes / CHUNK_BYTES + 1))) ||
        !mdn_array_reserve(&written.list, 1, sizeof(struct mdn_range)))
        return "memory has run out";
    const char *failure = mdn_os_writes_open();
    if (!failure)
        mdn_gc_set_slow(MDN_GC_SLOW_TRACKED, true);
    return failure;
}

/* Protecting. */

static void open_chunk(size_t chunk)
{
    mdn_store(&written.chunks[chunk], OPEN);
    mdn_os_writes_unprotect(chunk_range(chunk, chunk + 1));
}

/* A forked child may hold the descriptors too, so closing them need not lift anything. */
void mdn_gc_written_close(void)
{
    if (!mdn_gc_is_slow(MDN_GC_SLOW_TRACKED))
        return;
    for (size_t chunk = 0; chunk < chunk_count(); chunk++)
        if (!is_open(chunk))
            open_chunk(chunk);
    mdn_gc_written_clear_list();
    mdn_gc_set_slow(MDN_GC_SLOW_TRACKED, false);
}

static void ignore_pages(struct mdn_range range, void *unused)
{
    (void)range;
    (void)unused;
}

static struct mdn_range whole_pages(struct mdn_range range)
{
    return (struct mdn_range){mdn_align_down(range.start, mdn_os_page_bytes()),
                              mdn_align_up(range.end, mdn_os_page_bytes())};
}

/* A run takes in free pages and small pointer-free blocks, to keep huge pages whole and the calls
   few. It ends at large pointer-free blocks and at other heaps' spans, which may be written often.
 */
static bool protect_runs(struct mdn_range chunk, bool lists)
{
    for (uintptr_t start = chunk.start, end; start < chunk.end; start = end + MDN_PAGE_BYTES) {
        bool is_needed = false, is_sparse = false;
        for (end = start; end < chunk.end; end += MDN_PAGE_BYTES) {
            const struct mdn_page *page = mdn_page_at(end);
            const struct midden_host_kind *kind = mdn_gc_kind_at(page);
            if (!kind && mdn_load(&page->tag) <= MDN_TAG_EXTENT)
                continue;
            if (!kind || (!mdn_gc_kind_is_tracked(kind) && page->size_class == MDN_CLASS_LARGE))
                break;
            is_needed |= mdn_gc_kind_is_tracked(kind);
            is_sparse |= kind->is_sparse;
            if (kind->uncollectable && mdn_gc_kind_is_tracked(kind) && !written.lists)
                mdn_gc_written_list((struct mdn_range){end, end + MDN_PAGE_BYTES});
        }
        if (!is_needed)
            continue;
        if (!mdn_os_writes_query(is_sparse ? MDN_PROTECT_WRITTEN_POPULATED : MDN_PROTECT_WRITTEN,
                                 whole_pages((struct mdn_range){start, end}),
                                 lists ? list_pages : ignore_pages, NULL))
            return false;
        change_state((start - mdn_map.base) / CHUNK_BYTES, OPEN, PROTECTED);
    }
    return true;
}

/* For a chunk that is new, or whose tracking has been lost. Pages may come with protection that was
   not enforced for a time, so only open chunks may be taken in: those are listed whole. */
static bool track_from(size_t chunk)
{
    size_t end = chunk + 1;
    mdn_store(&written.chunks[chunk], OPEN);
    while (end < chunk_count() && is_open(end))
        end++;
    return mdn_os_writes_track(chunk_range(chunk, end));
}

static bool has_claimed_span(struct mdn_range chunk)
{
    for (uintptr_t at = chunk.start; at < chunk.end; at += MDN_PAGE_BYTES) {
        const struct mdn_page *page = mdn_page_at(at);
        if (mdn_gc_kind_at(page) && mdn_span_collected(mdn_page_span(page))->is_claimed)
            return true;
    }
    return false;
}

/* To protect such a chunk would only have its huge page split by the next allocation. */
static bool is_being_filled(struct mdn_range chunk)
{
    enum { MOST_LEFT_OPEN = 4 };
    if (written.left_open == MOST_LEFT_OPEN || !has_claimed_span(chunk))
        return false;
    return contents_of(chunk).marked_bytes <= FEW_MARKED_BYTES;
}

void mdn_gc_written_begin_pass(bool lists)
{
    mdn_gc_written_clear_list();
    written.next_chunk = written.left_open = 0;
    written.lists = lists;
}

enum mdn_gc_pass mdn_gc_written_protect_some(void)
{
    size_t chunk = written.next_chunk;
    if (chunk >= chunk_count())
        return MDN_GC_PASS_DONE;
    struct mdn_range range = chunk_range(chunk, chunk + 1);
    bool is_known = !is_open(chunk);
    change_state(chunk, FREE_OPENED, PROTECTED);
    if (!is_known && is_being_filled(range)) {
        written.left_open++;
    } else if (!protect_runs(range, written.lists && is_known)) {
        is_known = false;
        if (!track_from(chunk) || !protect_runs(range, false)) {
            mdn_store(&written.chunks[chunk], OPEN);
            return MDN_GC_PASS_FAILED;
        }
    }
    if (written.lists && !is_known)
        mdn_gc_written_list(range);
    written.next_chunk++;
    return MDN_GC_PASS_GOES_ON;
}

/* Sparing faults. */

static bool is_free_or_in(const struct mdn_span *span, uintptr_t page)
{
    return mdn_load(&mdn_page_at(page)->tag) <= MDN_TAG_EXTENT ||
           page - span->start < mdn_span_bytes(span);
}

static void open_free_pages(const struct mdn_span *span, struct mdn_range chunk)
{
    for (uintptr_t start = chunk.start, end; start < chunk.end; start = end + MDN_PAGE_BYTES) {
        for (end = start; end < chunk.end && is_free_or_in(span, end);)
            end += MDN_PAGE_BYTES;
        if (start < end)
            mdn_os_writes_unprotect(whole_pages((struct mdn_range){start, end}));
    }
}

/* The marked cells of an open chunk must be scanned again. A fault on each page of some room costs
   about as much as scanning twice as many bytes. */
static bool is_worth_opening(struct mdn_range chunk)
{
    if (!mdn_gc.has_early_marks)
        return true;
    struct contents contents = contents_of(chunk);
    return contents.marked_bytes <= FEW_MARKED_BYTES ||
           (mdn_load(&written.may_open_much) && contents.marked_bytes <= 2 * contents.roomy_bytes);
}

void mdn_gc_written_expect(const struct mdn_span *span)
{
    mdn_assert_world_locked();
    size_t offset = span->start - mdn_map.base, end = offset + mdn_span_bytes(span);
    for (size_t chunk = offset / CHUNK_BYTES; chunk * CHUNK_BYTES < end; chunk++) {
        if (mdn_load(&written.chunks[chunk]) != PROTECTED)
            continue;
        struct mdn_range range = chunk_range(chunk, chunk + 1);
        if (is_worth_opening(range)) {
            open_chunk(chunk);
        } else {
            open_free_pages(span, range);
            change_state(chunk, PROTECTED, FREE_OPENED);
        }
    }
}

void mdn_gc_written_allow_opening(bool is_allowed)
{
    mdn_store(&written.may_open_much, is_allowed);
}

void mdn_gc_written_note_sweep(void)
{
    mdn_gc_written_allow_opening(true);
    for (size_t chunk = 0; mdn_gc_is_slow(MDN_GC_SLOW_TRACKED) && chunk < chunk_count(); chunk++)
        change_state(chunk, FREE_OPENED, PROTECTED);
}

/* In a collection. */

static void list_and_count(struct mdn_range range, void *bytes)
{
    mdn_gc_written_list(range);
    for (uintptr_t at = range.start, next; at < range.end; at = next) {
        const struct mdn_page *page = mdn_page_at(at);
        const struct midden_host_kind *kind = mdn_gc_kind_at(page);
        next = mdn_min(mdn_align_up(at + 1, MDN_PAGE_BYTES), range.end);
        if (kind && (mdn_gc_kind_is_tracked(kind) || page->size_class) &&
            written.chunks[(at - mdn_map.base) / CHUNK_BYTES] == PROTECTED)
            *(size_t *)bytes += next - at;
    }
}

/* A failure is narrowed down, since it may be one chunk's. */
static void list_written(size_t first, size_t end, size_t *faulted_bytes)
{
    size_t listed = written.list.count;
    if (mdn_os_writes_query(MDN_FIND_WRITTEN, chunk_range(first, end), list_and_count,
                            faulted_bytes))
        return;
    written.list.count = listed;
    for (size_t chunk = first; chunk < end; chunk++)
        if (!mdn_os_writes_query(MDN_FIND_WRITTEN, chunk_range(chunk, chunk + 1), list_and_count,
                                 faulted_bytes))
            mdn_gc_written_list(chunk_range(chunk, chunk + 1));
}

size_t mdn_gc_written_list_all(void)
{
    enum { CHUNKS_AT_ONCE = 32 };
    mdn_assert_stopped();
    size_t faulted_bytes = 0;
    mdn_gc_written_clear_list();
    for (size_t first = 0, end, count = chunk_count(); first < count; first = end) {
        for (end = first + 1;
             end < count && end < first + CHUNKS_AT_ONCE && is_open(end) == is_open(first);)
            end++;
        if (is_open(first))
            mdn_gc_written_list(chunk_range(first, end));
        else
            list_written(first, end, &faulted_bytes);
    }
    return faulted_bytes / mdn_os_page_bytes();
}
