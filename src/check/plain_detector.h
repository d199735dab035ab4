/* The detector of libmidden-check.so. The program's code tells it nothing, so it has only what
   every checker has: guard pages, zones and fillings. */
#ifndef MDN_CHECK_PLAIN_DETECTOR_H
#define MDN_CHECK_PLAIN_DETECTOR_H

#include "check/block.h"

enum {
    /* The program is linked against the library, and so may be run without the command. */
    MDN_DETECTOR_IS_COMPILED = 0,
    /* It knows which bytes may be touched, in the heap and out of it. No block needs a guard. */
    MDN_DETECTOR_SEES_BOUNDS = 0,
};

/* These four are called within an arena. */

/* A block has been filled or zeroed, and is about to be the program's. */
MDN_FAST void mdn_detector_hand_over(const struct mdn_block *block, uint32_t stack, bool zeroed)
{
    (void)block, (void)stack, (void)zeroed;
}

/* realloc has made it longer, in place. */
MDN_FAST void mdn_detector_grow(const struct mdn_block *block, uintptr_t old_end, uint32_t stack)
{
    (void)block, (void)old_end, (void)stack;
}

/* It has been freed, and is not yet filled or sealed. */
MDN_FAST void mdn_detector_release(const struct mdn_block *block, uint32_t stack)
{
    (void)block, (void)stack;
}

/* A span has become the checker's, or is about to go back to the heap. */
MDN_FAST void mdn_detector_span(const struct mdn_span *span, bool is_new)
{
    (void)span, (void)is_new;
}

/* realloc has copied a block's contents. */
MDN_FAST void mdn_detector_copy(void *to, const void *from, size_t bytes)
{
    (void)to, (void)from, (void)bytes;
}

/* A function of libc's is about to touch these bytes for the program. */
MDN_FAST void mdn_detector_call(const void *pointer, size_t bytes, enum mdn_fault_action action)
{
    (void)pointer, (void)bytes, (void)action;
}

/* And these bytes are about to leave the process. */
MDN_FAST void mdn_detector_send(const void *pointer, size_t bytes)
{
    (void)pointer, (void)bytes;
}

/* And memset is about to write every one of these. */
MDN_FAST void mdn_detector_fill(const void *pointer, size_t bytes)
{
    (void)pointer, (void)bytes;
}

#endif
