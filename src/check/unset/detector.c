#include "check/detector.h"

/* A long block is often used sparsely, and tracking it makes three times its size resident. */
#define MOST_TRACKED_BYTES (512 * MDN_MIB)

static size_t long_bytes; /* in live blocks, tracked or not */

/* Makes as much of a long block's new part unset as the budget allows. */
static void refresh_long(uintptr_t start, size_t bytes, uint32_t stack)
{
    size_t before = __atomic_fetch_add(&long_bytes, bytes, __ATOMIC_RELAXED);
    size_t allowed = mdn_max(mdn_excess(MOST_TRACKED_BYTES, before), MDN_ALWAYS_TRACKED_BYTES);
    mdn_planes_refresh(
        start, bytes > MOST_TRACKED_BYTES ? MDN_ALWAYS_TRACKED_BYTES : mdn_min(bytes, allowed),
        stack);
}

void mdn_unset_hand_over_long(const struct mdn_block *block, uint32_t stack, bool zeroed)
{
    if (zeroed)
        __atomic_add_fetch(&long_bytes, block->end - block->start, __ATOMIC_RELAXED);
    else
        refresh_long(block->start, block->end - block->start, stack);
}

void mdn_unset_release_long(const struct mdn_block *block)
{
    __atomic_sub_fetch(&long_bytes, block->end - block->start, __ATOMIC_RELAXED);
    mdn_planes_discard(block->start, block->end - block->start);
}

void mdn_detector_grow(const struct mdn_block *block, uintptr_t old_end, uint32_t stack)
{
    if (block->end - block->start <= MDN_ALWAYS_TRACKED_BYTES) {
        mdn_planes_refresh(old_end, block->end - old_end, stack);
        return;
    }
    if (old_end - block->start <= MDN_ALWAYS_TRACKED_BYTES)
        __atomic_add_fetch(&long_bytes, old_end - block->start, __ATOMIC_RELAXED);
    refresh_long(old_end, block->end - old_end, stack);
}

void mdn_detector_start(char **argv, char **environment)
{
    (void)argv, (void)environment;
}

static MDN_THREAD_LOCAL struct mdn_range own_stack;

/* libc reuses stacks and unmaps them, and keeps thread-local data there. */
void mdn_detector_start_thread(struct mdn_range stack)
{
    own_stack = stack;
    mdn_planes_discard(stack.start, stack.end - stack.start);
}

void mdn_detector_end_thread(void)
{
    mdn_planes_discard(own_stack.start, own_stack.end - own_stack.start);
}
