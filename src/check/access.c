#include "check/access.h"

#include <errno.h>

#include "check/arena.h"
#include "check/channel.h"
#include "check/crash.h"
#include "check/guards.h"
#include "os/code.h"
#include "os/step.h"

enum { MOST_STEPS = 128 }; /* for one stack, or in a row on one block */

/* This thread's last bad access. The addresses are inverted, so that they hide no leak. */
static MDN_THREAD_LOCAL struct {
    struct mdn_record record;
    mdn_frame site;
    size_t faults; /* on its block from that site, in a row */
    bool is_suppressed;
} last;

static bool has_suppressed;

static struct mdn_record inverted(struct mdn_record record)
{
    record.address = ~record.address;
    record.block_start = ~record.block_start;
    return record;
}

/* valgrind lists each access of a library's, and only libc's are too many for that. */
static bool is_callee(mdn_frame frame)
{
    uint32_t module = mdn_frame_module(frame);
    return module == mdn_stack_libc_module() || module == mdn_channel_own_module() ||
           (!mdn_check_options.classifies_all_blocks &&
            mdn_is_system_library(mdn_stack_module(module).path));
}

/* The program's call that led to an access. One call may make many, and they are one mistake. */
static mdn_frame site_of(uint32_t stack, bool *is_in_call)
{
    size_t count, depth = 0;
    const mdn_frame *frames = mdn_stack_frames(stack, &count);
    while (depth < count && is_callee(frames[depth]))
        depth++;
    depth = depth < count ? depth : count > 1;
    *is_in_call = depth;
    return count ? frames[depth] : (mdn_frame){0};
}

static void report(const struct mdn_record *record, mdn_frame site)
{
    last.record = inverted(*record);
    last.site = site;
    last.is_suppressed = mdn_channel_report(record) == MDN_VERDICT_SUPPRESSED;
    if (last.is_suppressed)
        mdn_store(&has_suppressed, true);
}

static size_t distance_to(const struct mdn_block *block, uintptr_t address)
{
    return mdn_excess(block->start, address) + mdn_excess(address, block->end);
}

/* A guard lies between two blocks, and the access was meant for the nearer. */
static bool find_nearest(struct mdn_range guard, uintptr_t address, struct mdn_block *nearest)
{
    uintptr_t places[] = {address, guard.end, guard.start - 1};
    bool found = false;
    for (size_t i = 0; i < MDN_COUNT(places); i++) {
        struct mdn_block block;
        if (mdn_block_find(places[i], &block) &&
            (!found || distance_to(&block, address) < distance_to(nearest, address))) {
            *nearest = block;
            found = true;
        }
    }
    return found;
}

/* libc's string routines load the aligned vector that holds a string's first byte, so they fault a
   little before the address that the program gave. */
static uintptr_t meant_address(const struct mdn_block *block, uintptr_t address)
{
    enum { VECTOR_BYTES = 32 };
    bool is_rounded = address % VECTOR_BYTES == 0 && block->start - address < 2 * VECTOR_BYTES;
    return is_rounded && address >= block->room.start ? block->start : address;
}

/* Whether the last access, from the same site, has run on from its own block to this address. */
static bool has_run_on(const struct mdn_record *access, const struct mdn_block *block,
                       bool is_in_call)
{
    struct mdn_record before = inverted(last.record);
    bool was_upward = before.address + before.access_bytes > before.block_start;
    if (before.block_is_freed || (access->address > before.address) != was_upward)
        return false;
    if (!block)
        return true;
    if (block->start == before.block_start)
        return false;
    if (was_upward ? access->address < block->start : access->address >= block->end)
        return true;
    if (access->action != MDN_FAULT_READ)
        return !mdn_block_is_freed(block) && mdn_block_is_overrun(block);
    return is_in_call && last.faults > 1;
}

/* Unoptimised code makes `*p += 1` a read and, a few instructions later, a write. */
static bool ends_an_update(const struct mdn_record *access, mdn_frame site)
{
    enum { NEAR_BYTES = 24 };
    return access->action == MDN_FAULT_WRITE && last.record.action == MDN_FAULT_READ &&
           access->address == ~last.record.address && site.bits - last.site.bits < NEAR_BYTES &&
           !mdn_check_options.classifies_all_blocks;
}

/* Reports it, unless it is more of the last. Gives whether to close the guard behind it. */
static bool report_fault(const struct mdn_record *access, const struct mdn_block *block)
{
    bool is_in_call;
    mdn_frame site = site_of(access->stacks[MDN_ACCESS_STACK], &is_in_call);
    bool is_same_site = site.bits == last.site.bits;
    if (is_same_site && has_run_on(access, block, is_in_call)) {
        struct mdn_record first = inverted(last.record);
        if (access->action != MDN_FAULT_READ && !last.is_suppressed)
            mdn_crash(&first, SIGSEGV);
        return false;
    }
    struct mdn_record record = *access;
    if (!block)
        mdn_crash(&record, SIGSEGV);
    if (block->label->excused && mdn_load(&has_suppressed))
        return false;

    if (ends_an_update(access, site))
        return true;

    bool is_same_block = is_same_site && ~last.record.block_start == block->start;
    last.faults = is_same_block ? last.faults + 1 : 1;
    if (is_same_block && is_in_call)
        return last.faults < MOST_STEPS;
    record = mdn_block_record(block, MDN_RECORD_FAULT,
                              is_in_call ? meant_address(block, access->address) : access->address);
    record.action = access->action;
    record.stacks[MDN_ACCESS_STACK] = access->stacks[MDN_ACCESS_STACK];
    block->label->excused = true;
    report(&record, site);
    return !last.is_suppressed && mdn_channel_repeats(&record) < MOST_STEPS;
}

bool mdn_access_handle_fault(const struct mdn_fault *fault, ucontext_t *context)
{
    struct mdn_range guard = mdn_guard_at(fault->address);
    if (!fault->has_address || !guard.end)
        return false;
    struct mdn_block block;
    struct mdn_record access = mdn_crash_record(fault);
    /* A guard has no code to run. */
    if (fault->action == MDN_FAULT_JUMP || fault->action == MDN_FAULT_RETURN) {
        if (find_nearest(guard, fault->address, &block)) {
            access = mdn_block_record(&block, MDN_RECORD_FAULT, fault->address);
            access.action = (uint8_t)fault->action;
            access.stacks[MDN_ACCESS_STACK] = mdn_channel_capture(&fault->origin);
        }
        mdn_crash(&access, SIGSEGV);
    }
    bool closes_again =
        report_fault(&access, find_nearest(guard, fault->address, &block) ? &block : NULL);
    /* With no step to end, this is the next chance to close what an earlier access opened. */
    if (closes_again && !mdn_os_step_begin(context) && last.faults == 1)
        mdn_guards_close();
    mdn_guards_open(fault->address, closes_again);
    return true;
}

void mdn_access_report_call(uintptr_t address, size_t bytes, enum mdn_fault_action action,
                            const struct mdn_origin *origin)
{
    struct mdn_block block;
    if (mdn_arena_user.depth || !bytes || !mdn_block_find(address, &block))
        return;
    int saved_errno = errno;
    struct mdn_range guard = mdn_room_guard(block.room);
    uintptr_t cell_end = block.label->guarded ? mdn_max(block.room.end, guard.end) : block.room.end;
    bool leaves_cell = bytes > cell_end - address, is_in_call;
    struct mdn_record record = mdn_block_record(&block, MDN_RECORD_CALL, address);
    record.action = (uint8_t)action;
    record.access_bytes = bytes;
    record.stacks[MDN_ACCESS_STACK] = mdn_channel_capture(origin);
    mdn_frame site = site_of(record.stacks[MDN_ACCESS_STACK], &is_in_call);

    /* Reading back what an overrun wrote is no new mistake, though valgrind lists it. */
    bool reads_back = block.label->excused && action == MDN_FAULT_READ && !record.block_is_freed &&
                      (mdn_load(&has_suppressed) || !mdn_check_options.classifies_all_blocks);
    /* fgets is checked once it has returned. */
    bool has_faulted = last.record.type == MDN_RECORD_FAULT && last.site.bits == site.bits &&
                       ~last.record.block_start == block.start;
    block.label->excused = true;
    last.faults = leaves_cell ? 2 : 1;
    if (reads_back || has_faulted) {
        last.record = inverted(record);
        last.site = site;
    } else {
        record.is_fatal = leaves_cell && action == MDN_FAULT_WRITE;
        report(&record, site);
        if (record.is_fatal && !last.is_suppressed)
            mdn_crash_end(SIGABRT);
    }
    /* The kernel would only refuse a guard, and the program would go another way. */
    mdn_guards_close();
    bool closes_again = mdn_channel_repeats(&record) < MOST_STEPS;
    mdn_guards_open(address, closes_again);
    if (bytes > block.room.end - mdn_min(address, block.room.end) && address < block.room.end)
        mdn_guards_open(block.room.end, closes_again);
    errno = saved_errno;
}
