#include "check/crash.h"

#include "check/arena.h"
#include "check/channel.h"
#include "check/process.h"
#include "check/wrapped.h"
#include "os/guard.h"
#include "os/probe.h"

static bool has_suppressed;

void mdn_crash(struct mdn_record *record, int signal)
{
    record->is_fatal = true;
    record->signal = (uint8_t)signal;
    mdn_channel_report(record);
    mdn_process_end(false);
    mdn_os_die_by(signal);
}

void mdn_crash_unless_suppressed(struct mdn_record *record, const struct mdn_block *block,
                                 int signal)
{
    record->is_fatal = true;
    block->label->excused = true;
    if (mdn_channel_report(record) == MDN_VERDICT_SUPPRESSED) {
        mdn_store(&has_suppressed, true);
        return;
    }
    mdn_process_end(false);
    mdn_os_die_by(signal);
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

/* Whether this is a page that we made a guard of. */
static bool is_guard(uintptr_t address, struct mdn_cell *cell)
{
    return mdn_cell_find(address, cell) && cell->span->tag == MDN_TAG_CHECK &&
           mdn_span_checked(cell->span)->is_guarded &&
           (*cell->state & MDN_BLOCK_SEALED ||
            address >= cell->start + cell->span->cell_bytes - mdn_guard_bytes);
}

static size_t distance_to(const struct mdn_block *block, uintptr_t address)
{
    return mdn_excess(block->start, address) + mdn_excess(address, block->end);
}

/* A guard lies between two blocks, and the access was meant for the nearer. */
static bool find_nearest(struct mdn_cell cell, uintptr_t address, struct mdn_block *nearest)
{
    uintptr_t places[] = {cell.start, cell.start + cell.span->cell_bytes, cell.start - 1};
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

static struct mdn_range page_of(uintptr_t address)
{
    uintptr_t start = mdn_align_down(address, mdn_guard_bytes);
    return (struct mdn_range){start, start + mdn_guard_bytes};
}

static bool unprotect(struct mdn_range page)
{
    mdn_os_unguard(page);
    return mdn_os_make_writable(page) && mdn_os_readable_up(page.start, page.end) == page.end;
}

/* libc's string routines load the aligned vector that holds a string's first byte, so they fault a
   little before the address that the program gave. */
static uintptr_t meant_address(const struct mdn_block *block, uintptr_t address)
{
    enum { VECTOR_BYTES = 32 };
    bool is_rounded = address % VECTOR_BYTES == 0 && block->start - address < 2 * VECTOR_BYTES;
    return is_rounded ? block->start : address;
}

/* Reports the access and dies. If it is suppressed, or follows a suppressed call of libc's on the
   same block, removes the guard so that it can go ahead. */
static void handle_guard_fault(const struct mdn_block *block, const struct mdn_record *access,
                               int signal)
{
    if (!block->label->excused || !mdn_load(&has_suppressed)) {
        struct mdn_record record =
            mdn_block_record(block, MDN_RECORD_FAULT, meant_address(block, access->address));
        record.action = access->action;
        record.stacks[MDN_ACCESS_STACK] = access->stacks[MDN_ACCESS_STACK];
        mdn_crash_unless_suppressed(&record, block, signal);
    }
    mdn_os_unguard(page_of(access->address));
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
            mdn_block_family(&block) != MDN_FAMILY_NEW_ARRAY && !distance_to(&block, address)) {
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

bool mdn_crash_handle(const struct mdn_fault *fault, int signal, struct mdn_record *record)
{
    enum { NEAR_STACK_POINTER_BYTES = 64 * 1024 };
    uintptr_t address = fault->address;
    struct mdn_cell cell;
    struct mdn_block block;
    bool guarded = is_guard(address, &cell);
    /* We were filling or checking a page that the program protected, and then freed. */
    if (mdn_arena_user.depth && !guarded && mdn_cell_find(address, &cell) && signal == SIGSEGV &&
        unprotect(page_of(address)))
        return true;

    *record = (struct mdn_record){
        .type = MDN_RECORD_WILD_ACCESS,
        .action = (uint8_t)fault->action,
        .has_address = fault->has_address,
        .address = address,
        .stacks[MDN_ACCESS_STACK] =
            mdn_stack_capture(&fault->origin, (unsigned)mdn_check_options.depth),
    };
    if (guarded && find_nearest(cell, address, &block)) {
        handle_guard_fault(&block, record, signal);
        return true;
    }
    bool is_ours = guarded || (fault->has_address && recognise(address, record));
    for (size_t i = 0; !is_ours && !fault->has_address && i < fault->register_count; i++)
        is_ours = recognise(fault->registers[i], record);
    if (is_ours)
        mdn_crash(record, signal);

    if (fault->action == MDN_FAULT_RETURN)
        record->type = MDN_RECORD_STACK_SMASHED;
    else if (fault->has_address && fault->action != MDN_FAULT_JUMP &&
             address - fault->origin.sp + 512 < NEAR_STACK_POINTER_BYTES &&
             mdn_os_readable_up(fault->origin.sp - 512, fault->origin.sp) != fault->origin.sp)
        record->type = MDN_RECORD_STACK_OVERFLOW;
    return false;
}

/* Code built with -fstack-protector calls this. */
void __stack_chk_fail(void)
{
    struct mdn_origin origin = mdn_origin_of_caller();
    struct mdn_record record = {.type = MDN_RECORD_STACK_SMASHED};
    record.stacks[MDN_ACCESS_STACK] = mdn_stack_capture(&origin, (unsigned)mdn_check_options.depth);
    mdn_crash(&record, SIGABRT);
}
