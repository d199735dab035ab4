/* Zeroing and copying large blocks without making their untouched pages resident.

   Reading such a page only maps the kernel's shared page of zeros, which costs no memory. So each
   page is read first, and written only if that would change it. */
#include <string.h>

#include "heap/heap.h"
#include "heap/huge.h"
#include "heap/pages.h"
#include "heap/residency.h"
#include "os/memory.h"
#include "os/residency.h"

/* The smallest page that a kernel may use. */
enum { STEP_BYTES = 4096 };

/* A page that has been written mostly shows it at once. The rest is read with few branches. */
static bool is_zero(uintptr_t start)
{
    typedef uint64_t words __attribute__((vector_size(16), aligned(1), may_alias));
    if ((*(const words *)start)[0])
        return false;
    for (const words *at = (const words *)start; (uintptr_t)at < start + STEP_BYTES; at += 32) {
        words any = {0};
#pragma GCC unroll 8
        for (size_t i = 0; i < 32; i += 4)
            any |= (at[i] | at[i + 1]) | (at[i + 2] | at[i + 3]);
        if (any[0] | any[1])
            return false;
    }
    return true;
}

/* The length of the leading steps that are all zero, or that are not. */
static size_t leading_bytes(uintptr_t start, size_t bytes, bool zero)
{
    size_t done = 0;
    while (done < bytes && is_zero(start + done) == zero)
        done += STEP_BYTES;
    return done;
}

/* Takes whole steps, and returns how many bytes it had to write. */
static size_t zero_sparsely(uintptr_t start, size_t bytes)
{
    size_t written = 0;
    for (size_t done = 0, run; done < bytes; done += run) {
        done += leading_bytes(start + done, bytes - done, true);
        run = leading_bytes(start + done, bytes - done, false);
        memset((void *)(start + done), 0, run);
        written += run;
    }
    return written;
}

void mdn_copy_by_pages(void *to, const void *from, size_t bytes, bool to_is_zero)
{
    size_t stepped = mdn_align_down(bytes, STEP_BYTES);
    for (size_t done = 0, run; done < stepped; done += run) {
        run = leading_bytes((uintptr_t)from + done, stepped - done, true);
        if (!to_is_zero)
            zero_sparsely((uintptr_t)to + done, run);
        done += run;
        run = leading_bytes((uintptr_t)from + done, stepped - done, false);
        memcpy((char *)to + done, (const char *)from + done, run);
    }
    memcpy((char *)to + stepped, (const char *)from + stepped, bytes - stepped);
}

static bool is_dirty(uint8_t residency, unsigned unused)
{
    (void)unused;
    return residency & MDN_PAGE_DIRTY;
}

static void withdraw_huge_pages(uintptr_t start, size_t bytes)
{
    mdn_pages_lock_mappings();
    mdn_huge_withdraw((struct mdn_range){start, start + bytes});
    mdn_pages_unlock_mappings();
}

static void discard(uintptr_t start, size_t bytes)
{
    withdraw_huge_pages(start, bytes);
    mdn_os_discard(start, bytes);
}

/* A dirty page has had a user, who may not have touched it. The next probably will not either, and
   then discarding a run is faster than reading it. */
void mdn_span_zero(const struct mdn_span *span)
{
    enum { MOST_RUN_PAGES = MDN_PAGES_IN(16 * MDN_MIB) };
    bool may_discard = !mdn_pages_are_pooled(), is_sparse = false;
    size_t first = mdn_page_number(span->start), end = first + span->pages, run;
    for (; (run = mdn_residency_next_run(&first, end, is_dirty, 0)); first += run) {
        run = mdn_min(run, MOST_RUN_PAGES);
        uintptr_t start = mdn_page_address(first);
        size_t bytes = run << MDN_PAGE_SHIFT;
        if (is_sparse ||
            (may_discard && bytes >= MDN_MIB && mdn_os_resident_percent(start, bytes) < 50)) {
            discard(start, bytes);
            continue;
        }
        /* Huge pages and reads make a block resident though it is hardly written. */
        is_sparse = zero_sparsely(start, bytes) < bytes / 8 && may_discard &&
                    mdn_span_bytes(span) >= MDN_GIANT_BLOCK_BYTES;
        if (is_sparse)
            discard(start, bytes);
    }
}

bool mdn_span_clear(const struct mdn_span *span)
{
    size_t bytes = mdn_span_bytes(span);
    if (!mdn_pages_are_pooled() && mdn_os_page_bytes() <= MDN_PAGE_BYTES &&
        (bytes >= MDN_GIANT_BLOCK_BYTES ||
         (bytes >= MDN_MIB && mdn_os_resident_percent(span->start, bytes) < 50))) {
        withdraw_huge_pages(span->start, bytes);
        if (mdn_os_purge(span->start, bytes))
            return true;
    }
    zero_sparsely(span->start, bytes);
    return false;
}

void mdn_span_purge_if_sparse(const struct mdn_span *span, size_t kept_bytes)
{
    if (mdn_span_bytes(span) < MDN_GIANT_BLOCK_BYTES || kept_bytes >= mdn_span_bytes(span))
        return;
    uintptr_t start = mdn_align_up(span->start + kept_bytes, mdn_os_page_bytes());
    size_t bytes =
        mdn_excess(mdn_align_down(span->start + mdn_span_bytes(span), mdn_os_page_bytes()), start);
    if (!bytes || mdn_load(&mdn_settings.purge_keep_bytes) >= MDN_GIANT_BLOCK_BYTES ||
        mdn_os_resident_percent(start, bytes) >= 25)
        return;
    withdraw_huge_pages(start, bytes);
    mdn_os_purge(start, bytes);
}

void mdn_span_note_reuse(struct mdn_span *span)
{
    span->fresh = false;
    memset(mdn_residency() + mdn_page_number(span->start), MDN_PAGE_DIRTY, span->pages);
}
