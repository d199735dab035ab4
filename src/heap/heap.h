/* The heap as the layers above use it: spans in, spans out. These take its locks themselves,
   and leave errno alone. */
#ifndef MDN_HEAP_HEAP_H
#define MDN_HEAP_HEAP_H

#include "heap/map.h"
#include "heap/size_class.h"
#include "os/array.h"

/* glibc maps every block of this size by itself, and unmaps it as it is freed. So programs count on
   such a block to cost only what they touch, and only until they free it. */
#define MDN_GIANT_BLOCK_BYTES (32 * MDN_MIB)

/* Below this, copying is as fast as remapping and leaves the kernel's mappings whole. */
#define MDN_LEAST_REMAP_BYTES (8 * MDN_MIB)

struct mdn_span_request {
    uint8_t tag;
    bool dense;     /* all of it will be touched, so huge pages would pay */
    bool is_urgent; /* its user cannot wait for a huge page to be zeroed, or for others to be purged
                     */
    /* Cells. */
    unsigned size_class;
    unsigned least_pages; /* 1 to 4 */
    uint32_t owner;
    /* Large blocks, whose class is MDN_CLASS_LARGE. */
    size_t bytes;
    size_t alignment;              /* a power of two, or 0 */
    bool interior;                 /* must be found from any address, not just its first page */
    const struct mdn_array *avoid; /* a sorted blacklist, avoided if possible; or NULL */
};

/* The size of the span that a request would get. */
size_t mdn_span_bytes_for(const struct mdn_span_request *request);

/* Cells start free; a large block starts live. NULL when memory runs out. */
struct mdn_span *mdn_span_create(const struct mdn_span_request *request);

void mdn_span_destroy(struct mdn_span *span);

/* Destroys a chain of spans, which may be empty, under one hold of the lock. */
void mdn_span_destroy_chain(struct mdn_span *first);

/* Zeroes a span that has just been created, touching only the pages that need it. */
void mdn_span_zero(const struct mdn_span *span);

/* Zeroes a large block that has been in use. True if that was by giving its pages to the kernel. */
bool mdn_span_clear(const struct mdn_span *span);

/* False if a freed large block must be destroyed, because the program has protected or replaced its
   pages, or keeps a pool. */
bool mdn_span_may_be_reused(const struct mdn_span *span);

/* For one who gives a large block out again without destroying it: its pages may not be zero. */
void mdn_span_note_reuse(struct mdn_span *span);

void mdn_copy_by_pages(void *to, const void *from, size_t bytes, bool to_is_zero);

/* As memcpy, but a long block's pages are not written where both sides are zero, so untouched ones
   stay so. `to_is_zero` saves reading the destination. */
static inline void mdn_copy_sparse(void *to, const void *from, size_t bytes, bool to_is_zero)
{
    if (bytes < MDN_PAGE_BYTES)
        memcpy(to, from, bytes);
    else
        mdn_copy_by_pages(to, from, bytes, to_is_zero);
}

/* Before a giant block is freed, or is shrunk to `kept_bytes`: gives the rest to the kernel at once
   if it is mostly untouched. Otherwise the few pages that each user touches would add up. */
void mdn_span_purge_if_sparse(const struct mdn_span *span, size_t kept_bytes);

/* Changes the size of a large block where it lies. Shrinking always works. */
bool mdn_span_resize(struct mdn_span *span, size_t bytes);

/* Moves the first `bytes` of one large block to another, by remapping when there are many, and
   destroys the first. */
void mdn_span_move(struct mdn_span *from, struct mdn_span *to, size_t bytes);

/* The same, but the first block stays. True if it is now all zero; if not, it is unchanged. */
bool mdn_span_move_contents(struct mdn_span *from, struct mdn_span *to, size_t bytes);

/* Makes a large block findable from any address in it. */
void mdn_span_publish_interior(struct mdn_span *span);

/* Sets `owner` in the span's map entries. The caller synchronizes with those who read it. */
void mdn_span_set_owner(const struct mdn_span *span, uint32_t owner);

/* Gives the kernel the memory under long runs of a span's free cells, and counts its bytes.
   Nobody may be taking its cells. */
size_t mdn_span_purge_free_cells(const struct mdn_span *span);

/* The same for its quarantined cells, which nobody may be releasing. */
size_t mdn_span_purge_quarantined_cells(const struct mdn_span *span);

/* Counts the marked cells. With `clear` they become live again, and no cell is freed. */
size_t mdn_span_count_marks(const struct mdn_span *span, bool clear);

/* After marking: marked cells become live, keeping their flags, and all others free. Counts the
   first. */
size_t mdn_span_sweep(const struct mdn_span *span);

/* The same, but marked cells stay so. */
size_t mdn_span_sweep_keeping_marks(const struct mdn_span *span);

/* With the heap held: the span with the lowest address above another's, or the lowest of all after
   NULL. */
struct mdn_span *mdn_span_after(const struct mdn_span *span);

/* The span around an address, published or not, or NULL. Slow; for error messages. */
const struct mdn_span *mdn_span_search(uintptr_t address);

/* The heap as a whole. */

/* Chooses its addresses, if that has not been done. False if there are none. */
bool mdn_heap_start(void);

struct mdn_heap_usage {
    size_t used_bytes;  /* in spans */
    size_t dirty_bytes; /* free, and perhaps resident */
    size_t held_bytes;  /* those two */
    size_t mapped_bytes;
    size_t backed_bytes;    /* used, less what has been purged inside spans */
    size_t peak_used_bytes; /* of those */
};

/* Takes no lock, so the counts may disagree by what is under way. */
struct mdn_heap_usage mdn_heap_usage(void);

/* A hint: whether a thread that wanted a span now would have to wait for another. */
bool mdn_heap_is_contended(void);

/* The addresses of all the pages that the heap has had. */
struct mdn_range mdn_heap_range(void);

/* Between these no other thread is inside the heap, so no span comes, goes or changes its size but
   by the holder's doing. They nest. A stopped world has the heap held. */
void mdn_heap_hold(void);
void mdn_heap_release(void);
bool mdn_heap_is_held(void);

#define mdn_heap_assert_held() mdn_assert(mdn_heap_is_held())

/* Call after suspending a thread. It may have consumed a wake-up for one of the heap's locks, and
   the other waiters would then sleep on an open lock. */
void mdn_heap_wake_waiters(void);

/* For a signal handler: whether its thread was inside the heap, which it then must not enter. */
bool mdn_heap_is_interrupted(void);

/* For one who writes to a freed block before its span is destroyed: undoes whatever the program did
   to the whole pages inside it. */
void mdn_heap_restore(struct mdn_range block);

/* Says that pages in use have been protected, locked or replaced. Signal-safe, and ignores
   addresses outside the heap. */
void mdn_heap_note_altered(struct mdn_range range);

/* Visits the runs of pages that the program is known to have protected, locked or replaced. */
void mdn_heap_each_altered_run(void (*visit)(struct mdn_range pages, void *data), void *data);

/* No span is created or grown past this many backed bytes, and a growing heap purges its dirty
   pages to stay within it. 0 for no limit. */
void mdn_heap_set_limit(size_t bytes);
bool mdn_heap_has_limit(void);

/* Counts a change in the bytes that are purged inside spans. */
void mdn_heap_note_hollow(ptrdiff_t bytes);

/* Whether the limit allows this many more backed bytes. If so, they count towards the peak. */
bool mdn_heap_admits(size_t bytes);

/* Changes the setting. Huge pages that are there already stay. */
void mdn_heap_allow_huge_pages(bool is_allowed);

/* Lets every page, present and future, hold code. */
bool mdn_heap_allow_execution(void);
bool mdn_heap_allows_execution(void);

/* Makes the address map reach this far past the end of the heap, if it can. */
void mdn_heap_look_ahead(size_t bytes);

/* The first broken rule of the address map, the spans and the free extents, or NULL. */
const char *mdn_heap_verify(void);

#endif
