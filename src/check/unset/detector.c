#include "check/detector.h"

#include "check/unset/arguments.h"
#include "check/unset/judge.h"
#include "check/unset/origins.h"
#include "check/unset/thread.h"
#include "guest/pages.h"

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

/* Plain code often clears what was zero already, which no witness could show. */
void mdn_detector_fill(const void *pointer, size_t bytes)
{
    mdn_planes_define((uintptr_t)pointer, mdn_sane_bytes(pointer, bytes));
}

/* This is for plain code's calls. Those of checked code have been judged already, in callees.c. */
void mdn_detector_send(const void *pointer, size_t bytes)
{
    struct mdn_range range = {(uintptr_t)pointer,
                              (uintptr_t)pointer + mdn_sane_bytes(pointer, bytes)};
    uintptr_t unset = mdn_judge_range(range.start, range.end - range.start, NULL);
    if (!unset || mdn_unset_thread.unchecked_depth)
        return;
    /* Plain code's own locals lie on the origins of checked ones that have gone. */
    mdn_any_word *origin = mdn_origin_slot(unset, mdn_shadow_find(unset));
    if (*origin & MDN_ORIGIN_LOCAL && room_in_block(pointer) == SIZE_MAX)
        *origin = 0;
    struct mdn_origin here = mdn_origin_here();
    mdn_origins_report_bytes(range, unset, 0, &here);
}

static void forget_pages(struct mdn_range pages)
{
    if (pages.start < pages.end)
        mdn_planes_discard(pages.start, pages.end - pages.start);
}

void mdn_detector_start(char **argv, char **environment)
{
    (void)argv, (void)environment;
    mdn_guest_on_new_pages = forget_pages;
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
