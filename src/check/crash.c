#include "check/crash.h"

#include "check/alignment.h"
#include "check/channel.h"
#include "check/process.h"
#include "check/wrapped.h"
#include "os/probe.h"
#include "tool/signals.h"

void (*mdn_crash_find_meant_address)(struct mdn_fault *fault);

/* A child of fork may hold a copy of its parent's output, and may have been meant to crash. */
static void flush_output(int signal)
{
    bool is_crash = signal == SIGSEGV || signal == SIGBUS || signal == SIGABRT ||
                    signal == SIGFPE || signal == SIGILL || signal == SIGTRAP;
    mdn_os_block_signals();
    if (is_crash && mdn_process_is_original() && ftrylockfile(stdout) == 0)
        fflush_unlocked(stdout);
}

void mdn_crash_end(int signal)
{
    mdn_process_end(MDN_END_REQUESTS & MDN_SIGNAL_BIT(signal));
    flush_output(signal);
    mdn_os_die_by(signal);
}

void mdn_crash(struct mdn_record *record, int signal)
{
    record->is_fatal = true;
    record->signal = (uint8_t)signal;
    mdn_channel_report(record);
    mdn_crash_end(signal);
}

bool mdn_crash_recognise_filling(uintptr_t pointer, struct mdn_record *record)
{
    uint32_t stack;
    if (mdn_filling_matches(MDN_FILLING_FRESH, pointer, &stack)) {
        record->type = MDN_RECORD_FRESH_POINTER;
        record->stacks[MDN_ALLOCATION_STACK] = stack;
    } else if (mdn_filling_matches(MDN_FILLING_FREED, pointer, &stack)) {
        record->type = MDN_RECORD_FREED_POINTER;
        record->stacks[MDN_FREE_STACK] = stack;
    } else {
        return false;
    }
    return true;
}

/* delete[] of a single object takes the zone before it for the length of an array, and begins by
   destroying the last element. */
static bool recognise_array_delete(uintptr_t pointer, struct mdn_record *record)
{
    enum { LARGEST_OBJECT_BYTES = 4096 };
    for (size_t size = 1; size <= LARGEST_OBJECT_BYTES; size++) {
        struct mdn_block block;
        uintptr_t address = pointer - (MDN_ZONE_WORD - 1) * size;
        if (mdn_block_find(address, &block) && block.end - block.start == size &&
            mdn_block_family(&block) != MDN_FAMILY_NEW_ARRAY && address - block.start <= size) {
            uint32_t stack = record->stacks[MDN_ACCESS_STACK];
            *record = mdn_block_record(&block, MDN_RECORD_MISMATCHED_FREE, block.start);
            record->freeing_family = MDN_FAMILY_NEW_ARRAY;
            record->stacks[MDN_ACCESS_STACK] = stack;
            return true;
        }
    }
    return false;
}

static bool recognise(uintptr_t pointer, struct mdn_record *record)
{
    return mdn_crash_recognise_filling(pointer, record) || recognise_array_delete(pointer, record);
}

struct mdn_record mdn_crash_record(const struct mdn_fault *fault)
{
    return (struct mdn_record){
        .type = MDN_RECORD_WILD_ACCESS,
        .action = (uint8_t)fault->action,
        .has_address = fault->has_address,
        .address = fault->address,
        .stacks[MDN_ACCESS_STACK] = mdn_channel_capture(&fault->origin),
    };
}

static bool is_stack_overflow(const struct mdn_fault *fault)
{
    enum { BELOW_BYTES = 512, NEAR_BYTES = 64 * 1024 };
    uintptr_t sp = fault->origin.sp;
    return fault->has_address && fault->action != MDN_FAULT_JUMP &&
           fault->address - (sp - BELOW_BYTES) < NEAR_BYTES &&
           mdn_os_readable_up(sp - BELOW_BYTES, sp + 1) != sp + 1;
}

struct mdn_record mdn_crash_explain(const struct mdn_fault *fault, int signal)
{
    struct mdn_record record = mdn_crash_record(fault);
    bool is_ours = fault->has_address && recognise(fault->address, &record);
    for (size_t i = 0; !is_ours && !fault->has_address && i < fault->register_count; i++)
        is_ours = recognise(fault->registers[i], &record);
    if (is_ours)
        mdn_crash(&record, signal);

    record.is_misaligned = mdn_alignment_is_suspect(fault);
    if (fault->action == MDN_FAULT_RETURN)
        record.type = MDN_RECORD_STACK_SMASHED;
    else if (is_stack_overflow(fault))
        record.type = MDN_RECORD_STACK_OVERFLOW;
    return record;
}

/* Code built with -fstack-protector calls this. */
void __stack_chk_fail(void)
{
    struct mdn_origin origin = mdn_origin_of_caller();
    struct mdn_record record = {.type = MDN_RECORD_STACK_SMASHED};
    record.stacks[MDN_ACCESS_STACK] = mdn_channel_capture(&origin);
    mdn_crash(&record, SIGABRT);
}
