/* A block that ends right at its guard may be aligned to less than the 16 bytes that compilers
   count on, and some of x86-64's vector instructions fault on it. Such an instruction is run on an
   aligned copy instead, and later blocks from the same stack are aligned in full. */
#ifndef MDN_CHECK_ALIGNMENT_H
#define MDN_CHECK_ALIGNMENT_H

#include <signal.h>

#include "check/block.h"

/* The least alignment for a guarded block from this stack. */
size_t mdn_alignment_of_guarded(uint32_t stack);

/* From a fault's handler: true if the program can go on. The step's end must call the second. */
bool mdn_alignment_repair(ucontext_t *context);
void mdn_alignment_end_repair(ucontext_t *context);

/* Whether a register points into a block that is misaligned. */
bool mdn_alignment_is_suspect(const struct mdn_fault *fault);

#endif
