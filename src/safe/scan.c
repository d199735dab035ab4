/* A scan reads the threads' registers, every mapping that the program may have written, the words
   that it has left with the kernel, the live blocks, and the dangling ones. Stacks, globals and
   thread-locals need no more thought, since they lie in those mappings or blocks. */
#include "safe/scan.h"

#include <errno.h>

#include "os/clock.h"
#include "os/fallback.h"
#include "os/fault.h"
#include "os/stop_turn.h"
#include "safe/blocks.h"
#include "safe/pace.h"
#include "safe/sift.h"
#include "safe/sweep.h"
#include "world/hidden_roots.h"
#include "world/stop.h"

#define BLOCKS_WAIT "so freed blocks are not reused while that lasts, and the process may grow"

static struct mdn_scan_totals totals;

/* The roots. */

static void sift_unaligned(struct mdn_range range)
{
    range.start = mdn_align_up(range.start, sizeof(uintptr_t));
    range.end = mdn_align_down(range.end, sizeof(uintptr_t));
    if (range.start < range.end)
        mdn_sift_words(range);
}

static void sift_root(struct mdn_root_visitor *visitor, const struct mdn_root *root)
{
    (void)visitor;
    (root->fragile ? mdn_sift_fragile : sift_unaligned)(root->range);
}

static void skip_root(struct mdn_root_visitor *visitor, const struct mdn_root *root)
{
    (void)visitor, (void)root;
}

static void sift_roots(void)
{
    for (const struct mdn_thread *thread = mdn_thread_first(); thread; thread = thread->next)
        sift_unaligned(thread->place.registers);
    mdn_hidden_roots_visit(&(struct mdn_root_visitor){.visit = sift_root}, true);
}

/* The whole. */

static void warn_of_no_memory(void)
{
    static struct mdn_fallback starved = {.what = "scans given up, for want of memory"};
    mdn_fallback_warn(&starved, "there is no memory to scan for dangling pointers, " BLOCKS_WAIT);
}

/* With the world stopped. Gives the bytes that it read, or 0 if it could not read them all. */
static size_t sift_everything(size_t most_passed_bytes)
{
    static struct mdn_fallback blind = {.what = "scans given up, without /proc"};
    bool has_begun = mdn_sift_begin() && mdn_sweep_begin();
    /* Guards in the heap need not be sought, since they are not among its written pages. */
    if (has_begun && !mdn_hidden_roots_find(true)) {
        mdn_hidden_roots_visit(&(struct mdn_root_visitor){.visit = skip_root}, true);
        mdn_fallback_warn(&blind,
                          "cannot read this process's mappings and files in /proc, " BLOCKS_WAIT);
        return 0;
    }
    if (has_begun) {
        mdn_sweep_choose(most_passed_bytes, mdn_sift_watch);
        sift_roots();
        bool has_all_blocks = mdn_blocks_sift();
        struct mdn_sifted sifted = mdn_sift_end();
        if (has_all_blocks && sifted.is_whole)
            return sifted.read_bytes;
    }
    warn_of_no_memory();
    return 0;
}

/* The world gives the reason, once it seems likely to last. */
static void put_off(void)
{
    enum { UNREPORTED = 3 };
    static struct mdn_fallback unstopped = {.what = "scans put off, as a thread would not stop"};
    if (mdn_load(&unstopped.count) < UNREPORTED && mdn_obstacle_may_pass(mdn_world_obstacle()))
        mdn_fallback_count(&unstopped);
    else
        mdn_fallback_warn(&unstopped, "cannot stop this process's threads, " BLOCKS_WAIT);
    mdn_heap_hold();
    mdn_sweep_begin();
    mdn_heap_release();
}

static bool scan(void *reason)
{
    bool is_paced = *(const enum mdn_scan_reason *)reason == MDN_SCAN_IF_DUE;
    struct mdn_pace_report report = {.start_ns = mdn_os_now_ns()};
    if (mdn_world_stop()) {
        report.read_bytes = sift_everything(is_paced ? mdn_pace_passable_bytes() : 0);
        mdn_sweep_decide(report.read_bytes);
        mdn_world_resume();
    } else {
        put_off();
    }
    uint64_t pause_ns = mdn_os_now_ns() - report.start_ns;
    struct mdn_swept_bytes swept = mdn_sweep_end();
    report.kept_bytes = swept.kept_weight;
    report.end_ns = mdn_os_now_ns();
    mdn_pace_note_scan(report);

    totals.scans += report.read_bytes > 0;
    totals.read_bytes += report.read_bytes;
    totals.released_bytes += swept.released;
    totals.dangling_bytes = report.read_bytes ? swept.kept : totals.dangling_bytes;
    totals.pause_ns += pause_ns;
    totals.longest_pause_ns = mdn_max(totals.longest_pause_ns, pause_ns);
    return true;
}

/* What free and the last scan left below the stack pointer would hold blocks for no reason. The
   scan is about to use this much of the stack anyway. */
MDN_SLOW static void clear_dead_stack(void)
{
    char frames[4096] = {0};
    __asm__ volatile("" : : "r"(frames) : "memory");
}

/* A scan's tables may have to grow, and a filter may kill for that. */
static bool is_allowed(void)
{
    static struct mdn_fallback confined = {.what = "scans left out, for a seccomp filter"};
    if (mdn_host_allows(MDN_CALL_mmap) && mdn_host_allows(MDN_CALL_rt_sigprocmask))
        return true;
    mdn_fallback_warn(&confined, "a seccomp filter forbids calls that a scan needs, " BLOCKS_WAIT);
    return false;
}

/* The program's signals are blocked, since a handler could move a pointer behind the scan. */
void mdn_scan(enum mdn_scan_reason reason)
{
    /* Attaching and fork handlers may allocate, and so may a collector's hooks in its own stop. */
    static MDN_THREAD_LOCAL bool is_scanning;
    if (is_scanning || !mdn_world_has_started() || mdn_world_is_locked_by_me() ||
        mdn_os_has_stop_turn() || !is_allowed())
        return;
    is_scanning = true;
    int saved_errno = errno;
    uint64_t signals = mdn_os_block_signals();
    mdn_world_lock();
    /* A thread that is ending would never be detached, so none stays attached. */
    bool was_attached = mdn_this_thread;
    if (reason != MDN_SCAN_IF_DUE || mdn_pace_is_due()) {
        clear_dead_stack();
        if (mdn_thread_attach())
            mdn_world_call_at_place(scan, &reason);
        else
            warn_of_no_memory();
    }
    if (!was_attached)
        mdn_thread_detach();
    mdn_world_unlock();
    mdn_os_restore_signals(signals);
    errno = saved_errno;
    is_scanning = false;
}

struct mdn_scan_totals mdn_scan_totals(void)
{
    mdn_world_lock();
    struct mdn_scan_totals now = totals;
    mdn_world_unlock();
    return now;
}
