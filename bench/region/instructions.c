/* Counts the instructions of each request on an emulated Cortex-M4, in 48 KiB. Prints the mean and
   the worst, which include the call.

   With `-icount shift=10`, QEMU's clock advances 1,024 ns an instruction, and the board's SysTick
   counts that clock at 25 MHz. So a count is exact, and the same on every host. */
#include <midden/region.h>

#include "board.h"

#ifndef POLICY
#define POLICY midden_region_realtime
#endif

enum { SLOTS = 400, RANDOM_STEPS = 20000, TICKS_PER_5_INSTRUCTIONS = 128, TICK_MASK = 0xffffff };

static volatile struct {
    uint32_t control, reload, value;
} *const systick = (void *)0xe000e010;

static struct cost {
    uint64_t total;
    uint32_t count, worst;
} allocs, frees;

static char memory[48 << 10];
static struct midden_region region;
static void *slots[SLOTS];
static uint32_t clock_instructions;

static uint32_t instructions_between(uint32_t before, uint32_t after)
{
    uint32_t ticks = (before - after) & TICK_MASK;
    return (ticks * 5 + TICKS_PER_5_INSTRUCTIONS / 2) / TICKS_PER_5_INSTRUCTIONS;
}

static void add(struct cost *cost, uint32_t before, uint32_t after)
{
    uint32_t instructions = instructions_between(before, after) - clock_instructions;
    cost->total += instructions;
    cost->count++;
    if (instructions > cost->worst)
        cost->worst = instructions;
}

static __attribute__((noinline)) void *take(size_t size)
{
    uint32_t before = systick->value;
    void *block = midden_region_alloc(&region, size);
    add(&allocs, before, systick->value);
    return block;
}

static __attribute__((noinline)) void give(void **slot)
{
    void *block = *slot;
    if (!block)
        return;
    uint32_t before = systick->value;
    enum midden_region_error error = midden_region_free(&region, block);
    add(&frees, before, systick->value);
    if (error)
        board_exit(1);
    *slot = NULL;
}

static uint32_t random_below(uint32_t limit)
{
    static uint32_t state = 1;
    state = state * 1664525 + 1013904223;
    return (state >> 8) % limit;
}

static void give_all(void)
{
    for (size_t i = 0; i < SLOTS; i++)
        give(&slots[i * 7 % SLOTS]);
}

/* Sizes are even on a scale of logarithms. With large ones the region is often full. */
static void random_requests(uint32_t slot_count, uint32_t size_bits)
{
    for (int step = 0; step < RANDOM_STEPS; step++) {
        void **slot = &slots[random_below(slot_count)];
        if (*slot)
            give(slot);
        else
            *slot = take(1 + random_below(8U << random_below(size_bits - 2)));
    }
    give_all();
}

/* The longest search of a bitmap: all that is free is a block just too small, and a huge one. */
static void far_apart(void)
{
    const size_t sizes[] = {252, 8, 40 << 10, 8};
    for (size_t i = 0; i < 4; i++)
        slots[i] = take(sizes[i]);
    give(&slots[0]);
    give(&slots[2]);
    slots[0] = take(260);
    slots[2] = take(252);
    slots[4] = take(8);
    give_all();
}

/* What a policy has set aside for small sizes must make way for a large request. */
static void bursts(void)
{
    for (size_t size = 8; size <= 256; size += 8) {
        for (size_t i = 0; i < 80; i++)
            slots[i] = take(size);
        give_all();
    }
    slots[0] = take(42 << 10);
    if (!slots[0])
        board_exit(1);
    give_all();
}

static void report(const char *label, uint32_t figure)
{
    char digits[12] = {[10] = '\n'}, *first = digits + 10;
    do
        *--first = (char)('0' + figure % 10);
    while (figure /= 10);
    board_print(label);
    board_print(first);
}

#ifdef LOCKED
static void mask_interrupts(void *context)
{
    __asm__ volatile("cpsid i" ::: "memory");
}

static void unmask_interrupts(void *context)
{
    __asm__ volatile("cpsie i" ::: "memory");
}
#endif

int main(void)
{
    systick->reload = TICK_MASK;
    systick->control = 5; /* on, from the processor's clock */
    while (!systick->value)
        continue;
    uint32_t before = systick->value, after = systick->value;
    clock_instructions = instructions_between(before, after);

    if (midden_region_create(&region, memory, sizeof memory, POLICY, NULL))
        return 1;
#ifdef LOCKED
    midden_region_set_lock(&region, mask_interrupts, unmask_interrupts, NULL);
#endif
    random_requests(SLOTS, 11);
    random_requests(SLOTS, 8);
    random_requests(12, 15);
    far_apart();
    bursts();
    report("mean alloc ", (uint32_t)(allocs.total / allocs.count));
    report("worst alloc ", allocs.worst);
    report("mean free ", (uint32_t)(frees.total / frees.count));
    report("worst free ", frees.worst);
    return midden_region_check(&region, NULL) != NULL;
}
