/* Reading .eh_frame: DWARF's call frame information, in the form that the LSB specifies. Of all
   that it can say, only the way to the caller's stack pointer, frame pointer and return address
   is kept. Private to this folder. */
#ifndef MDN_STACK_EH_FRAME_H
#define MDN_STACK_EH_FRAME_H

#include "os/base.h"

/* How to find the canonical frame address (CFA), which is the caller's stack pointer. */
enum mdn_cfa_rule {
    MDN_CFA_NONE,    /* the outermost frame, or one that cannot be followed */
    MDN_CFA_SP,      /* sp + cfa_offset */
    MDN_CFA_FP,      /* fp + cfa_offset */
    MDN_CFA_ALIGNED, /* stored at fp + cfa_offset; the caller's fp is stored at fp + fp_offset */
    MDN_CFA_SIGNAL,  /* a signal trampoline */
};

/* The other two offsets are from the CFA; 0 means that the register still holds the value. */
struct mdn_unwind_rule {
    int32_t cfa_offset, return_offset, fp_offset;
    uint32_t cfa; /* an mdn_cfa_rule */
};

/* The rule at an address, given its module's .eh_frame_hdr. */
struct mdn_unwind_rule mdn_eh_frame_rule(const uint8_t *index, uintptr_t address);

#endif
