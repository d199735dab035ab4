#include "check/process.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "check/arena.h"
#include "check/collected.h"
#include "check/descriptors.h"
#include "check/leaks.h"
#include "check/lsan.h"
#include "check/pools.h"
#include "guest/hooks.h"
#include "heap/fork.h"
#include "heap/heap.h"
#include "os/fault.h"
#include "os/thread.h"
#include "os/vfork.h"
#include "tool/process.h"

static struct {
    int id; /* a child of vfork, which shares our memory, has another */
    bool is_forked;
    int ending_thread;
    uint32_t has_ended;
    bool seeks_leaks, has_sought_leaks, has_leaked;
    struct mdn_reply last_reply;
    struct mdn_record inherited; /* the totals at the fork */
} process;

static struct mdn_record totals(void)
{
    struct mdn_record record = {.type = MDN_RECORD_TOTALS};
    for (size_t i = 0; i < MDN_ARENA_COUNT; i++) {
        record.blocks += mdn_load(&mdn_arenas[i].blocks);
        record.bytes += mdn_load(&mdn_arenas[i].allocated_bytes);
        record.guarded_blocks += mdn_load(&mdn_arenas[i].guarded_blocks);
        record.misaligned_blocks += mdn_load(&mdn_arenas[i].misaligned_blocks);
    }
    record.blocks -= process.inherited.blocks;
    record.bytes -= process.inherited.bytes;
    record.guarded_blocks -= process.inherited.guarded_blocks;
    record.misaligned_blocks -= process.inherited.misaligned_blocks;
    return record;
}

static void check_cell(const struct mdn_span *span, size_t index, bool only_if_own)
{
    uint8_t state = mdn_span_states(span)[index];
    if (state == MDN_CELL_FREE || state & MDN_BLOCK_SEALED)
        return;
    struct mdn_block block = mdn_block_of_cell(span, index);
    if (only_if_own && mdn_leaks_is_inherited(&block))
        return;
    if (state & MDN_BLOCK_FREED)
        mdn_block_check_freed(&block);
    else if (!mdn_block_zones_are_whole(&block))
        mdn_block_report_zones(&block, 0);
}

static void check_cells(bool only_own)
{
    for (struct mdn_span *span = NULL; (span = mdn_check_span_after(span));)
        for (size_t i = 0; i < span->cell_count; i++)
            check_cell(span, i, only_own);
}

static void inspect_own(struct mdn_search *search)
{
    (void)search;
    check_cells(true);
}

static void inspect(struct mdn_search *search)
{
    check_cells(false);
    mdn_collected_check_all();
    mdn_pools_check_all();
    process.has_sought_leaks = process.seeks_leaks && mdn_leaks_find(search, true);
}

/* Adds the last search's findings, as the program's own hooks would have them. */
static bool add_leaks(struct mdn_report *report)
{
    bool has_lost = mdn_leaks_summary().has_lost;
    if (!mdn_check_options.finds_leaks || (has_lost && mdn_lsan_is_turned_off()))
        return false;
    if (has_lost)
        mdn_lsan_add_rules(report);
    mdn_leaks_report(report);
    return has_lost;
}

static void inspect_early(struct mdn_search *search)
{
    process.has_sought_leaks = mdn_leaks_find(search, false);
}

/* valgrind has no such call, so a program under midden-memcheck finds it idle. */
int __lsan_do_recoverable_leak_check(void)
{
    static bool is_busy;
    if (!mdn_check_options.finds_leaks || mdn_check_options.classifies_all_blocks ||
        __atomic_exchange_n(&is_busy, true, __ATOMIC_ACQUIRE))
        return process.has_leaked;
    if (mdn_search(inspect_early) && process.has_sought_leaks && mdn_leaks_summary().has_lost) {
        struct mdn_report report;
        mdn_report_begin(&report);
        bool has_lost = add_leaks(&report);
        process.has_leaked |= mdn_report_end(&report) == MDN_VERDICT_REPORTED && has_lost;
    }
    mdn_store_release(&is_busy, false);
    return process.has_leaked;
}

/* It takes the place of the search at exit. */
void __lsan_do_leak_check(void)
{
    __lsan_do_recoverable_leak_check();
    if (!mdn_check_options.classifies_all_blocks)
        mdn_check_options.finds_leaks = false;
}

/* Only the first thread to end the process reports. A later one waits here, or it would kill the
   process in mid-report; but not for ever, since it may hold a lock that the first one needs. */
static bool is_first_to_end(void)
{
    enum { PATIENCE_SECONDS = 10 };
    int first = 0, self = mdn_os_thread_id();
    if (__atomic_compare_exchange_n(&process.ending_thread, &first, self, false, __ATOMIC_ACQ_REL,
                                    __ATOMIC_ACQUIRE))
        return true;
    for (int i = 0; first != self && i < PATIENCE_SECONDS && !mdn_load(&process.has_ended); i++)
        mdn_os_wait(&process.has_ended, 0, 1000000000);
    return false;
}

bool mdn_process_is_original(void)
{
    return !process.is_forked && mdn_os_process_id() == process.id;
}

void mdn_process_check_own_blocks(void)
{
    if (mdn_os_process_id() == process.id && totals().blocks && !mdn_heap_is_interrupted())
        mdn_search(inspect_own);
}

void mdn_process_end(bool is_orderly)
{
    if (mdn_os_process_id() != process.id || !is_first_to_end())
        return;
    process.seeks_leaks =
        (is_orderly && mdn_check_options.finds_leaks) || mdn_check_options.classifies_all_blocks;
    process.seeks_leaks &= totals().blocks > 0;
    process.has_sought_leaks = false;
    if (!mdn_heap_is_interrupted())
        mdn_search(inspect);

    struct mdn_report report;
    struct mdn_record sums = totals();
    mdn_report_begin(&report);
    mdn_report_add_repeats(&report);
    mdn_descriptors_report(&report);
    if (process.has_sought_leaks) {
        add_leaks(&report);
        sums.live_blocks = mdn_leaks_summary().blocks;
        sums.live_bytes = mdn_leaks_summary().bytes;
    } else if (process.seeks_leaks) {
        mdn_report_add(&report, &(struct mdn_record){.type = MDN_RECORD_UNSEARCHED});
    }
    mdn_report_add(&report, &sums);
    mdn_report_end(&report);
    process.last_reply = report.reply;
    mdn_store(&process.has_ended, 1);
    mdn_os_wake(&process.has_ended, INT_MAX);
}

static void end_in_order(void)
{
    mdn_process_end(true);
    if (process.last_reply.order == MDN_ORDER_EXIT)
        mdn_os_exit(process.last_reply.status);
}

static void at_exit(int status, void *unused)
{
    (void)unused;
    /* A child of vfork that calls exit uses up its parent's handlers. This one is the last, so it
       can put itself back, and end the child before libc closes the list. */
    if (mdn_os_process_id() != process.id && mdn_os_is_vfork_child() && !on_exit(at_exit, NULL)) {
        fflush(NULL);
        mdn_os_exit(status);
    }
    mdn_process_end(true);
    /* glibc lets a handler call exit. It goes on where it was, and so flushes the streams. */
    if (process.last_reply.order == MDN_ORDER_EXIT)
        exit(process.last_reply.status);
}

static void after_fork(bool in_child)
{
    if (!in_child)
        return;
    mdn_leaks_disown_blocks();
    mdn_channel_forget_findings();
    process.is_forked = true;
    process.id = mdn_os_process_id();
    process.ending_thread = 0;
    process.has_ended = 0;
    process.inherited = (struct mdn_record){0};
    process.inherited = totals();
}

void mdn_process_start(void)
{
    static struct mdn_fork_client client = {.after = after_fork};
    static const struct mdn_guest_hooks raw_calls = {mdn_fork_before, mdn_fork_after, end_in_order};
    process.id = mdn_os_process_id();
    mdn_fork_add_client(&client);
    mdn_tool_hook_process((struct mdn_process_hooks){.before_exit = end_in_order});
    mdn_guest_hooks = &raw_calls;
    on_exit(at_exit, NULL);
    at_quick_exit(end_in_order);
}
