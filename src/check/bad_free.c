#include "check/bad_free.h"

#include <sys/auxv.h>

#include "check/channel.h"
#include "check/crash.h"
#include "malloc/foreign.h"
#include "malloc/operators.h"
#include "os/code.h"
#include "os/probe.h"
#include "os/tools.h"

enum { MOST_STACK_BYTES = 64 << 20 };

static void cross_out_if_within(struct mdn_range frame, void *address)
{
    if (mdn_range_holds(frame, *(uintptr_t *)address))
        *(uintptr_t *)address = 0;
}

static enum mdn_region region_of(uintptr_t address)
{
    uintptr_t here = mdn_cpu_stack_pointer(), unframed = address;
    mdn_asan_each_fake_frame(mdn_asan_fake_stack(), cross_out_if_within, &unframed);
    if (unframed != address)
        return MDN_REGION_STACK;
    if (mdn_os_code_is_loaded(address))
        return MDN_REGION_GLOBAL;
    return address - here < MOST_STACK_BYTES && mdn_os_readable_up(here, address) == address
               ? MDN_REGION_STACK
               : MDN_REGION_UNKNOWN;
}

/* Another allocator's memory may lie right above a thread's stack, so only the main one is ruled
 * out. */
bool mdn_bad_free_is_anothers(uintptr_t address)
{
    uintptr_t here = mdn_cpu_stack_pointer(), main_stack_top = getauxval(AT_RANDOM);
    bool is_on_main_stack = main_stack_top - here < MOST_STACK_BYTES &&
                            mdn_range_holds((struct mdn_range){here, main_stack_top}, address);
    return mdn_foreign_is_expected() && !is_on_main_stack && !mdn_os_code_is_loaded(address) &&
           !mdn_crash_recognise_filling(address, &(struct mdn_record){0});
}

enum mdn_family mdn_bad_free_excuse_family(uintptr_t address, enum mdn_family family)
{
    struct mdn_block block;
    if (!mdn_block_find(address, &block) || block.start != address || mdn_block_is_freed(&block))
        return family == MDN_FAMILY_ANY ? MDN_FAMILY_MALLOC : family;
    enum mdn_family made_by = mdn_block_family(&block);
    bool is_malloc_involved = family == MDN_FAMILY_MALLOC || made_by == MDN_FAMILY_MALLOC;
    return family == MDN_FAMILY_ANY || (is_malloc_involved && mdn_operators_are_bypassed())
               ? made_by
               : family;
}

/* new[] keeps a count before an array of objects with destructors, so a wrong delete is off by
   that much: forwards if it was given the array, backwards if it looked for the count. */
static bool is_off_by_array_count(const struct mdn_block *block, uintptr_t address,
                                  enum mdn_family family)
{
    bool is_array = mdn_block_family(block) == MDN_FAMILY_NEW_ARRAY;
    size_t distance = is_array ? address - block->start : block->start - address;
    if (is_array == (family == MDN_FAMILY_NEW_ARRAY) || (distance != 8 && distance != 16))
        return false;
    if (!is_array)
        return true;
    size_t count = address <= block->end ? ((const size_t *)address)[-1] : 0;
    return count && (block->end - address) % count == 0;
}

bool mdn_bad_free_report(uintptr_t address, enum mdn_family family, uint32_t stack,
                         struct mdn_block *block)
{
    struct mdn_record record = {.has_address = true, .address = address};
    if (mdn_block_find(address, block)) {
        bool is_start = address == block->start;
        bool mismatched = !mdn_block_is_freed(block) &&
                          (is_start || is_off_by_array_count(block, address, family));
        enum mdn_record_type type = mismatched ? MDN_RECORD_MISMATCHED_FREE
                                    : is_start ? MDN_RECORD_DOUBLE_FREE
                                               : MDN_RECORD_INTERIOR_FREE;
        record = mdn_block_record(block, type, address);
    } else if (!mdn_crash_recognise_filling(address, &record)) {
        record.type = MDN_RECORD_FOREIGN_FREE;
        record.region = (uint8_t)region_of(address);
    }
    record.is_free = true;
    record.freeing_family = (uint8_t)family;
    record.stacks[MDN_ACCESS_STACK] = stack;
    mdn_channel_report(&record);
    return record.type == MDN_RECORD_MISMATCHED_FREE;
}
