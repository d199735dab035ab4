/* For the debug setting: blocks that objects have left are protected, and their addresses are not
   used again for a long while. So a stale pointer faults where it is used, and gets a message. */
#include <signal.h>

#include "os/frames.h"
#include "os/memory.h"
#include "os/print.h"
#include "precise/precise.h"

/* Of addresses; the memory goes back at once. */
#define MOST_QUARANTINE_BYTES (256 * MDN_MIB)

static struct sigaction earlier_action;

/* Only names the fault. What happens next is what would have without it. */
static void on_fault(int number, siginfo_t *info, void *context)
{
    const struct mdn_page *page =
        info->si_code > 0 ? mdn_page_find((uintptr_t)info->si_addr) : NULL;
    if (page && page->tag >= MDN_TAG_OLD && page->tag <= MDN_TAG_SEMISPACE)
        mdn_print("forgotten root: the instruction at %p used the stale address %p; its object "
                  "moved or died in an earlier call",
                  (void *)(mdn_origin_of_context(context).pc - 1), info->si_addr);
    if (earlier_action.sa_handler == SIG_DFL || earlier_action.sa_handler == SIG_IGN) {
        /* A fault comes again on return, and a signal that was sent does not. */
        sigaction(number, &earlier_action, NULL);
        if (info->si_code <= 0)
            raise(number);
    } else if (earlier_action.sa_flags & SA_SIGINFO) {
        earlier_action.sa_sigaction(number, info, context);
    } else {
        earlier_action.sa_handler(number);
    }
}

void mdn_stale_start(void)
{
    static bool has_started;
    if (__atomic_exchange_n(&has_started, true, __ATOMIC_RELAXED) ||
        sigaction(SIGSEGV, NULL, &earlier_action))
        return;
    struct sigaction action = earlier_action;
    action.sa_sigaction = on_fault;
    action.sa_flags |= SA_SIGINFO;
    sigaction(SIGSEGV, &action, NULL);
}

/* Protecting fails only when the process has too many mappings, and then the pages read as zero. */
static void protect(uintptr_t start, size_t bytes)
{
    mdn_os_discard(start, bytes);
    mdn_os_forbid_access(start, bytes, true);
}

/* Other heaps will get these pages. */
static void unprotect(const struct mdn_span *block)
{
    if (!mdn_os_forbid_access(block->start, mdn_span_bytes(block), false))
        mdn_fatal("MIDDEN_PRECISE_DEBUG: the process has too many mappings");
}

void mdn_stale_quarantine(struct mdn_precise *heap, struct mdn_span *block)
{
    struct mdn_debug *debug = &heap->debug;
    if (mdn_span_chunk(block)->is_protected)
        unprotect(block);
    protect(block->start, mdn_span_bytes(block));
    mdn_span_set_owner(block, heap->owner | MDN_OWNER_CONDEMNED);
    mdn_span_chunk(block)->status = MDN_CHUNK_QUARANTINED;
    mdn_span_list_append(&debug->quarantine, block);
    debug->quarantine_bytes += mdn_span_bytes(block);
    while (debug->quarantine_bytes > MOST_QUARANTINE_BYTES && debug->quarantine.first != block) {
        struct mdn_span *oldest = debug->quarantine.first;
        mdn_span_list_remove(&debug->quarantine, oldest);
        debug->quarantine_bytes -= mdn_span_bytes(oldest);
        unprotect(oldest);
        mdn_span_destroy(oldest);
    }
}

void mdn_stale_protect_around_pins(struct mdn_precise *heap, struct mdn_span *chunk)
{
    if (mdn_span_chunk(chunk)->is_protected)
        return;
    mdn_span_chunk(chunk)->is_protected = true;
    size_t page_bytes = mdn_os_page_bytes();
    uintptr_t unused = chunk->start, end = chunk->start + mdn_span_bytes(chunk);
    for (uintptr_t object = chunk->start + MDN_WORD_BYTES; object < end; object += MDN_WORD_BYTES) {
        if (!mdn_table_find(&heap->roots.pins, object))
            continue;
        uintptr_t start = (uintptr_t)mdn_header(object);
        if (mdn_align_down(start, page_bytes) > unused)
            protect(unused, mdn_align_down(start, page_bytes) - unused);
        unused = mdn_align_up(start + mdn_header_bytes(*mdn_header(object)), page_bytes);
    }
    if (unused < end)
        protect(unused, end - unused);
}

void mdn_stale_end(struct mdn_precise *heap)
{
    for (const struct mdn_span *block = heap->debug.quarantine.first; block; block = block->next)
        unprotect(block);
    for (const struct mdn_span *chunk = heap->semispace.retained.first; chunk; chunk = chunk->next)
        unprotect(chunk);
}
