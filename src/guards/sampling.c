#include "guards/sampling.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "guards/faults.h"
#include "guards/hit.h"
#include "guards/pool.h"
#include "heap/misuse.h"
#include "malloc/own.h"
#include "malloc/unloading.h"
#include "os/clock.h"
#include "os/cpu.h"
#include "os/host.h"
#include "os/settings.h"
#include "stack/stack.h"

/* A guarded block costs some microseconds, ten times more on some machines than on others, and some
   programs allocate a hundred times in one. So the work is timed, and candidates are passed over
   while it has had more than its share: of the thread's CPU time, and for all threads together, of
   the wall clock, since each change of a guard interrupts the other cores. Whoever asks for a
   shorter interval than the least wants coverage and not speed, and gets no such limit. */
enum { SHARE_OF_TIME = 500, LEAST_LIMITED_INTERVAL = 1000 };

/* How far ahead of that share the work may be. */
#define CREDIT_NS (MDN_NS_PER_MS / 4)

/* What takes longer than this has been preempted, or is reading unwind tables for the first time.
 */
#define MOST_CHARGED_NS (MDN_NS_PER_MS / 10)

/* When the work so far will have been paid for, by each clock. A lost update forgives a little. */
static uint64_t paid_ns;
static MDN_THREAD_LOCAL uint64_t paid_cpu_ns;

/* The thread's clock takes a system call. It runs no faster than the wall's, so there is no use in
   reading it again before this. */
static MDN_THREAD_LOCAL uint64_t next_reading_ns;

static bool can_afford(uint64_t now_ns)
{
    if (mdn_settings.guard_every < LEAST_LIMITED_INTERVAL)
        return true;
    if (mdn_load(&paid_ns) > now_ns + CREDIT_NS * SHARE_OF_TIME || now_ns < next_reading_ns)
        return false;
    uint64_t cpu_ns = mdn_os_thread_cpu_ns();
    /* A child of fork has its parent's debt, and a clock that begins again. */
    paid_cpu_ns = mdn_min(mdn_max(paid_cpu_ns, cpu_ns), cpu_ns + 2 * CREDIT_NS * SHARE_OF_TIME);
    uint64_t owed_ns = cpu_ns ? mdn_excess(paid_cpu_ns, cpu_ns + CREDIT_NS * SHARE_OF_TIME) : 0;
    next_reading_ns = now_ns + owed_ns;
    return !owed_ns;
}

static void charge(uint64_t start_ns)
{
    uint64_t now_ns = mdn_os_now_ns();
    uint64_t cost_ns = mdn_min(now_ns - start_ns, MOST_CHARGED_NS) * SHARE_OF_TIME;
    mdn_store(&paid_ns, mdn_max(mdn_load(&paid_ns), now_ns) + cost_ns);
    paid_cpu_ns += cost_ns;
}

/* The clock is mixed in each time, so that the children of one parent choose differently. */
static uint64_t next_random(void)
{
    static MDN_THREAD_LOCAL uint64_t state;
    state += mdn_os_now_ns() ^ mdn_cpu_thread_pointer();
    return state = mdn_scramble(state);
}

long mdn_guards_draw_gap(void)
{
    return (long)(next_random() % (2 * mdn_settings.guard_every - 1));
}

MDN_FAST struct mdn_guarded_stack stack_here(enum mdn_guarded_call call)
{
    struct mdn_origin origin = mdn_origin_here();
    return (struct mdn_guarded_stack){mdn_stack_capture(&origin, MDN_HIT_MOST_FRAMES),
                                      (uint8_t)call};
}

/* Blocks that live long would in time take every slot. So once half are live, a stack may have only
   one; and a quarter are always left to catch stale pointers. */
static bool has_room_for(uint32_t stack)
{
    struct mdn_pool_use use = mdn_pool_count(stack);
    return use.live < MDN_POOL_SLOTS / 2 || (!use.alike && use.live < MDN_POOL_SLOTS * 3 / 4);
}

void *mdn_guards_allocate(size_t size, enum mdn_guarded_call call)
{
    enum { BLOCKS_PER_ONE_AT_START = 4 }; /* overruns are more common than underruns */
    uint64_t start_ns = mdn_os_now_ns();
    if (!size || size > MDN_POOL_LARGEST_BYTES || !can_afford(start_ns) ||
        !mdn_host_allows(MDN_CALL_madvise) || !mdn_host_allows(MDN_CALL_mprotect))
        return NULL;
    int saved_errno = errno;
    struct mdn_guarded_stack stack = stack_here(call);
    struct mdn_slot *slot = NULL;
    if (has_room_for(stack.number) && mdn_faults_watch())
        slot = mdn_pool_take(size, next_random() % BLOCKS_PER_ONE_AT_START == 0, stack);
    charge(start_ns);
    errno = saved_errno;
    return slot ? (void *)slot->block.start : NULL;
}

static _Noreturn void report_and_abort(struct mdn_hit hit)
{
    mdn_hit_report(&hit);
    abort();
}

/* Aborts unless the pointer is the start of a live block. */
static struct mdn_slot *slot_of(const void *block, enum mdn_guarded_call call)
{
    uintptr_t address = (uintptr_t)block;
    struct mdn_slot *slot = mdn_pool_find(address);
    if (!slot)
        mdn_misuse_abort(block, mdn_guarded_call_words[call], MDN_MISUSE_MALLOC);
    if (address == slot->block.start && mdn_load_acquire(&slot->state) == MDN_SLOT_LIVE)
        return slot;
    enum mdn_hit_kind kind =
        address == slot->block.start ? MDN_HIT_DOUBLE_FREE : MDN_HIT_INTERIOR_FREE;
    report_and_abort((struct mdn_hit){kind, slot, address, 0, stack_here(call)});
}

static void release(struct mdn_slot *slot, enum mdn_guarded_call call)
{
    uint64_t start_ns = mdn_os_now_ns();
    struct mdn_guarded_stack stack = stack_here(call);
    if (!mdn_pool_claim(slot))
        report_and_abort((struct mdn_hit){MDN_HIT_DOUBLE_FREE, slot, slot->block.start, 0, stack});
    slot->freed = stack;
    struct mdn_range damage = mdn_pool_find_damage(slot);
    if (damage.end)
        report_and_abort(
            (struct mdn_hit){MDN_HIT_DAMAGE, slot, damage.start, damage.end - damage.start, {0}});
    mdn_pool_release(slot);
    mdn_faults_watch();
    charge(start_ns);
}

static void free_guarded(void *block)
{
    release(slot_of(block, MDN_BY_FREE), MDN_BY_FREE);
}

static size_t measure_guarded(void *block)
{
    struct mdn_range bytes = slot_of(block, MDN_BY_USABLE_SIZE)->block;
    return bytes.end - bytes.start;
}

/* It always moves, so a pointer to the old block is caught. */
static void *resize_guarded(void *block, size_t size)
{
    struct mdn_slot *slot = slot_of(block, MDN_BY_REALLOC);
    void *moved = mdn_own_malloc(size);
    if (moved) {
        int saved_errno = errno;
        memcpy(moved, block, mdn_min(size, slot->block.end - slot->block.start));
        release(slot, MDN_BY_REALLOC);
        errno = saved_errno;
    }
    return moved;
}

bool mdn_guards_start(void)
{
    mdn_stack_start();
    mdn_unloading_watch();
    mdn_os_clock_use_vdso();
    return mdn_pool_create(
        (struct mdn_allocator){NULL, resize_guarded, free_guarded, measure_guarded});
}
