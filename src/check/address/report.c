#include "check/address/report.h"

#include <errno.h>

#include "check/address/globals.h"
#include "check/address/locals.h"
#include "check/address/shadow.h"
#include "check/arena.h"
#include "check/channel.h"
#include "check/contents.h"
#include "check/crash.h"
#include "check/guards.h"
#include "check/wrapped.h"

enum { MOST_TEXT_BYTES = 256 };

struct finding {
    struct mdn_record record;
    struct mdn_range room;      /* what a write may cover, and the program still go on */
    char text[MOST_TEXT_BYTES]; /* as protocol.h says */
};

/* This thread's last, to tell an overrun that goes on from a new mistake. Its addresses are
   inverted, so that they hide no leak. */
static MDN_THREAD_LOCAL struct {
    uint32_t stack;
    uintptr_t first, latest;
    bool is_upward;
} last;

/* The access was meant for the nearest block. Cells that were never used, or are free again, may
   lie between. */
static bool find_nearest_block(uintptr_t address, struct mdn_block *nearest)
{
    enum { MOST_CELLS = 4, LARGE_STEP_BYTES = 4096 };
    const struct mdn_page *page = mdn_page_find(address);
    size_t step = page && page->size_class != MDN_CLASS_LARGE ? page->cell_bytes : LARGE_STEP_BYTES;
    size_t least = SIZE_MAX;
    for (uintptr_t at = address - MOST_CELLS * step; at <= address + MOST_CELLS * step;
         at += step) {
        struct mdn_block block;
        if (!mdn_block_find(at, &block))
            continue;
        size_t distance = mdn_range_distance((struct mdn_range){block.start, block.end}, address);
        /* A pointer to a freed block is less likely than an overrun of one in use. */
        distance += distance && mdn_block_is_freed(&block) ? step : 0;
        if (distance < least)
            *nearest = block;
        least = mdn_min(least, distance);
    }
    return least != SIZE_MAX;
}

static void explain_by_block(const struct mdn_block *block, struct finding *finding)
{
    finding->record = mdn_block_record(block, MDN_RECORD_FAULT, 0);
    finding->room = block->room;
}

static void explain_heap(uintptr_t address, struct finding *finding)
{
    struct mdn_block block;
    if (find_nearest_block(address, &block))
        explain_by_block(&block, finding);
}

/* A pool's object that ends within a grain has been overrun. Others have most likely been freed. */
static void explain_annotation(uintptr_t address, struct finding *finding)
{
    struct mdn_block block;
    if (mdn_block_find(address, &block) && !mdn_block_is_freed(&block))
        explain_by_block(&block, finding);
    finding->room = (struct mdn_range){0, UINTPTR_MAX};
    finding->record.ban = mdn_shadow_reason(address) == MDN_POISON_SPARE_CAPACITY
                              ? MDN_BAN_SPARE_CAPACITY
                          : *mdn_shadow_of(address) < MDN_SHADOW_GRAIN ? MDN_BAN_POISONED_TAIL
                                                                       : MDN_BAN_POISONED;
}

static char *append(char *text, const char *end, const char *part, size_t length)
{
    return mempcpy(text, part, mdn_min(length, (size_t)(end - text)));
}

static void explain_by_variable(const struct mdn_variable *variable, struct finding *finding)
{
    /* The last grain is the last chance to stop an overrun. In a fake frame it also holds a pointer
       that the function follows as it returns. */
    finding->room = (struct mdn_range){variable->room.start, variable->room.end - MDN_SHADOW_GRAIN};
    finding->record = (struct mdn_record){
        .region = variable->file ? MDN_REGION_GLOBAL : MDN_REGION_STACK,
        .has_block = true,
        .block_start = variable->range.start,
        .bytes = variable->range.end - variable->range.start,
        .line = variable->line,
    };
    if (variable->function)
        finding->record.stacks[MDN_ALLOCATION_STACK] =
            mdn_stack_capture(&(struct mdn_origin){.pc = variable->function + 1}, 1);
    const char *end = finding->text + MOST_TEXT_BYTES - 1;
    char *text = append(finding->text, end, variable->name, variable->name_length);
    if (variable->file)
        text = append(append(text, end, "\t", 1), end, variable->file, strlen(variable->file));
    *text = '\0';
}

/* False if the poison means nothing any more. */
static bool explain(uintptr_t address, struct finding *finding)
{
    enum mdn_poison reason = mdn_shadow_reason(address);
    struct mdn_variable variable;
    *finding = (struct finding){0};
    if (reason == MDN_POISON_HEAP) {
        explain_heap(address, finding);
    } else if (reason == MDN_POISON_GLOBAL) {
        if (mdn_globals_find(address, &variable))
            explain_by_variable(&variable, finding);
    } else if (!mdn_poison_is_of_stack((uint8_t)reason)) {
        explain_annotation(address, finding);
    } else if (mdn_locals_find(address, &variable)) {
        explain_by_variable(&variable, finding);
        finding->record.ban = reason == MDN_POISON_OUT_OF_SCOPE ? MDN_BAN_OUT_OF_SCOPE
                              : !variable.has_returned          ? MDN_BAN_NONE
                              : variable.may_be_reused          ? MDN_BAN_RETURNED_LONG_AGO
                                                                : MDN_BAN_RETURNED;
    } else {
        return false;
    }
    return true;
}

/* The first byte that is forbidden, or 0 if none is after all. */
static uintptr_t find_bad_byte(const struct mdn_bad_access *access, struct finding *finding)
{
    for (size_t done = 0;;) {
        done += mdn_shadow_room(access->address + done, access->bytes - done);
        if (done == access->bytes)
            return 0;
        if (explain(access->address + done, finding))
            return access->address + done;
        *mdn_shadow_of(access->address + done) = 0;
    }
}

/* A loop that has left its own object comes up to the next from the wrong side. */
static bool has_run_on(uint32_t stack, uintptr_t address, const struct mdn_record *record)
{
    enum { LONGEST_STRIDE_BYTES = 256 };
    size_t stride = last.is_upward ? address - ~last.latest : ~last.latest - address;
    if (stack != last.stack || !stride || stride > LONGEST_STRIDE_BYTES)
        return false;
    if (!record->has_block)
        return !record->ban;
    return last.is_upward ? address < record->block_start
                          : address >= record->block_start + record->bytes;
}

/* The block's zones and filling are not to be blamed again. A read of a freed block gets what was
   there, so that the program goes on as it would have. */
static void make_way(const struct mdn_bad_access *access, uintptr_t bad_byte)
{
    struct mdn_block block;
    if (!mdn_block_find(bad_byte, &block))
        return;
    bool is_freed = mdn_block_is_freed(&block);
    if (is_freed && !block.label->excused && !(mdn_load(block.state) & MDN_BLOCK_SEALED))
        mdn_contents_restore(&block);
    block.label->excused |= is_freed || access->action == MDN_FAULT_WRITE;
    if (block.label->guarded) {
        mdn_guards_open(bad_byte, false);
        mdn_guards_open(access->address + access->bytes - 1, false);
    }
}

static void report(const struct mdn_bad_access *access, const struct mdn_origin *origin)
{
    struct finding finding;
    uintptr_t bad_byte = find_bad_byte(access, &finding);
    if (!bad_byte)
        return;
    make_way(access, bad_byte);
    uint32_t stack = mdn_channel_capture(origin);
    bool runs_on = !access->is_call && has_run_on(stack, access->address, &finding.record);
    uintptr_t address = runs_on ? ~last.first : access->address;
    if (runs_on && !explain(address, &finding))
        return;
    last.stack = stack;
    last.first = ~address;
    last.latest = ~access->address;
    last.is_upward = address >= finding.record.block_start;

    struct mdn_record *record = &finding.record;
    record->type = !record->has_block && !record->ban ? MDN_RECORD_WILD_ACCESS
                   : access->is_call                  ? MDN_RECORD_CALL
                                                      : MDN_RECORD_FAULT;
    record->action = (uint8_t)access->action;
    record->has_address = true;
    record->address = address;
    record->access_bytes = access->bytes;
    record->stacks[MDN_ACCESS_STACK] = stack;
    bool stays = mdn_range_holds(finding.room, access->address) &&
                 access->bytes <= finding.room.end - access->address;
    record->is_fatal = access->is_last || (access->action == MDN_FAULT_WRITE && !stays);
    bool is_suppressed = mdn_channel_report_named(record, finding.text) == MDN_VERDICT_SUPPRESSED;
    if (record->is_fatal && (access->is_last || !is_suppressed))
        mdn_crash_end(SIGABRT);
}

void mdn_address_report(const struct mdn_bad_access *access, const struct mdn_origin *origin)
{
    /* The checker's own calls of libc come here too. */
    static MDN_THREAD_LOCAL bool is_reporting;
    if (access->is_call && (is_reporting || mdn_arena_user.depth))
        return;
    int saved_errno = errno;
    uint64_t signals = mdn_os_block_signals();
    is_reporting = true;
    report(access, origin);
    is_reporting = false;
    mdn_os_restore_signals(signals);
    errno = saved_errno;
}
