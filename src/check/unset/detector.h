/* The detector of libmidden-uninitialized.so.

   The program is compiled with the instrumentation that Clang has for kernels, which asks its
   runtime where the shadow of each load and store lies. That lets us put the shadow right just
   before it is read, so code that was not rebuilt needs no wrapper for what it writes.

     planes.h      what is known of each byte
     hooks.c       the common cases of a load, a store and a call
     judge.h       whether bytes that seem unset really are
     contexts.h    the shadow of arguments and results
     callees.c     the functions of libc whose arguments must be set
     origins.h     reports */
#ifndef MDN_CHECK_UNSET_DETECTOR_H
#define MDN_CHECK_UNSET_DETECTOR_H

#include "check/block.h"
#include "check/unset/planes.h"

enum { MDN_DETECTOR_IS_COMPILED = 1, MDN_DETECTOR_SEES_BOUNDS = 0 };

/* In the heap, only live blocks have unset bytes. Longer ones than this count against a budget. */
enum { MDN_ALWAYS_TRACKED_BYTES = 256 * 1024 };

void mdn_unset_hand_over_long(const struct mdn_block *block, uint32_t stack, bool zeroed);
void mdn_unset_release_long(const struct mdn_block *block);

MDN_FAST void mdn_detector_hand_over(const struct mdn_block *block, uint32_t stack, bool zeroed)
{
    if (mdn_unlikely(block->end - block->start > MDN_ALWAYS_TRACKED_BYTES))
        mdn_unset_hand_over_long(block, stack, zeroed);
    else if (!zeroed)
        mdn_planes_refresh(block->start, block->end - block->start, stack);
}

void mdn_detector_grow(const struct mdn_block *block, uintptr_t old_end, uint32_t stack);

MDN_FAST void mdn_detector_release(const struct mdn_block *block, uint32_t stack)
{
    (void)stack;
    if (mdn_unlikely(block->end - block->start > MDN_ALWAYS_TRACKED_BYTES))
        mdn_unset_release_long(block);
    else
        mdn_planes_define(block->start, block->end - block->start);
}

MDN_FAST void mdn_detector_span(const struct mdn_span *span, bool is_new)
{
    (void)span, (void)is_new;
}

MDN_FAST void mdn_detector_copy(void *to, const void *from, size_t bytes)
{
    mdn_planes_move((uintptr_t)to, (uintptr_t)from, bytes);
}

MDN_FAST void mdn_detector_call(const void *pointer, size_t bytes, enum mdn_fault_action action)
{
    (void)pointer, (void)bytes, (void)action;
}

void mdn_detector_fill(const void *pointer, size_t bytes);
void mdn_detector_send(const void *pointer, size_t bytes);

#endif
