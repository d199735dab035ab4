#include "check/unset/origins.h"

#include <errno.h>

#include "check/channel.h"
#include "check/unset/pending.h"
#include "os/memory.h"

enum { NUMBER_BITS = 17, LOCAL_COUNT = 1 << NUMBER_BITS, SLOT_BITS = 18, MOST_PROBES = 16 };

/* A local is known by the place in the code that makes it. Local 0 stands for those that find no
   room. */
struct locals {
    uint64_t slots[1 << SLOT_BITS]; /* that place, and below it the local's number */
    uint32_t count;
    struct local {
        uint32_t stack; /* of one frame */
        char name[60];  /* a copy, since its module may be unloaded */
    } all[LOCAL_COUNT];
};

static void *memory;

/* Neighbours in the code are neighbours in the table, so few of its pages are touched. */
MDN_FAST uint64_t *slot_for(struct locals *locals, uintptr_t pc, size_t probe)
{
    return &locals->slots[(pc / 16 + probe * probe) % MDN_COUNT(locals->slots)];
}

/* Clang 14 gives "----name@function". The optimiser adds suffixes, after a dot. */
static void copy_name(struct local *local, const char *description)
{
    while (*description == '-')
        description++;
    for (size_t i = 0; i < sizeof local->name - 1 && description[i] && description[i] != '@'; i++)
        local->name[i] = description[i];
}

MDN_SLOW static uint32_t number_local(struct mdn_origin place, const char *description)
{
    struct locals *locals = mdn_os_map_once(&memory, sizeof *locals);
    for (size_t probe = 0; locals && probe < MOST_PROBES; probe++) {
        uint64_t *slot = slot_for(locals, place.pc, probe), found = mdn_load_acquire(slot);
        if (found >> NUMBER_BITS == place.pc)
            return found % LOCAL_COUNT;
        if (found || mdn_load(&locals->count) >= LOCAL_COUNT - 1)
            continue;
        uint32_t number = __atomic_add_fetch(&locals->count, 1, __ATOMIC_RELAXED) % LOCAL_COUNT;
        locals->all[number].stack = mdn_stack_capture(&place, 1);
        copy_name(&locals->all[number], description);
        mdn_store_release(slot, place.pc << NUMBER_BITS | number); /* a race only costs a number */
        return number;
    }
    return 0;
}

void __msan_poison_alloca(uintptr_t start, size_t bytes, const char *description);
void __msan_poison_alloca(uintptr_t start, size_t bytes, const char *description)
{
    struct mdn_origin caller = mdn_origin_of_caller();
    struct locals *locals = mdn_load_acquire(&memory);
    uint64_t found = locals ? mdn_load(slot_for(locals, caller.pc, 0)) : 0;
    uint32_t number = mdn_likely(found >> NUMBER_BITS == caller.pc)
                          ? found % LOCAL_COUNT
                          : number_local(caller, description);
    if (start == caller.sp && bytes)
        mdn_context_follow(&caller, bytes);
    if (mdn_unlikely((start | bytes) % MDN_WORD_BYTES))
        mdn_pending_flush(&caller); /* a neighbour may share a word */
    mdn_planes_refresh(start, bytes, MDN_ORIGIN_LOCAL | number);
    /* Or the next call might seem to hand the local to plain code. */
    __asm__ volatile("xor %%edi, %%edi; xor %%esi, %%esi; xor %%edx, %%edx; xor %%ecx, %%ecx"
                     :
                     :
                     : "rdi", "rsi", "rdx", "rcx", "cc");
}

void mdn_origins_report(struct mdn_record record, const struct mdn_origin *use, uint32_t origin)
{
    int saved_errno = errno;
    const struct locals *locals = mdn_load_acquire(&memory);
    uint32_t number = origin & MDN_ORIGIN_NUMBER;
    const char *name = "";
    record.stacks[MDN_ACCESS_STACK] = mdn_channel_capture(use);
    if (origin & MDN_ORIGIN_LOCAL && locals) {
        const struct local *local = &locals->all[number % LOCAL_COUNT];
        record.region = MDN_REGION_STACK;
        record.stacks[MDN_ALLOCATION_STACK] = local->stack;
        name = local->name;
    } else if (number <= mdn_stack_count()) {
        record.stacks[MDN_ALLOCATION_STACK] = number;
    }
    mdn_channel_report_named(&record, name);
    errno = saved_errno;
}

void mdn_origins_report_bytes(struct mdn_range range, uintptr_t address, unsigned argument,
                              const struct mdn_origin *use)
{
    mdn_origins_report((struct mdn_record){.type = MDN_RECORD_UNSET_BYTES,
                                           .argument = (uint8_t)argument,
                                           .address = address,
                                           .source = range.start,
                                           .access_bytes = range.end - range.start},
                       use, *mdn_origin_slot(address, mdn_shadow_find(address)));
    mdn_planes_define(range.start, range.end - range.start);
}

/* Checked code is about to branch on an unset value, or use it as an address. */
void __msan_warning(uint32_t origin);
void __msan_warning(uint32_t origin)
{
    struct mdn_origin caller = mdn_origin_of_caller();
    mdn_origins_report((struct mdn_record){.type = MDN_RECORD_UNSET_VALUE}, &caller, origin);
}
