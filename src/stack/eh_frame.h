/* Reading DWARF's call frame information: .eh_frame, in the form that the LSB specifies, and
   .debug_frame. Of all that it can say, only the way to the caller's stack pointer, frame pointer
   and return address is kept. Private to this folder. */
#ifndef MDN_STACK_EH_FRAME_H
#define MDN_STACK_EH_FRAME_H

#include "os/base.h"

/* How to find the canonical frame address (CFA), which is the caller's stack pointer. */
enum mdn_cfa_rule {
    MDN_CFA_NONE,    /* the outermost frame, or one that cannot be followed */
    MDN_CFA_SP,      /* sp + cfa_offset */
    MDN_CFA_FP,      /* fp + cfa_offset */
    MDN_CFA_ALIGNED, /* stored at fp + cfa_offset; the caller's fp is stored at fp + fp_offset */
    MDN_CFA_LINK,    /* the origin's link + cfa_offset */
    MDN_CFA_GUESSED, /* as MDN_CFA_FP, for code with no tables, which may have no frame pointer */
    MDN_CFA_SIGNAL,  /* a signal trampoline */
};

/* The other two offsets are from the CFA; 0 means that the register still holds the value. */
struct mdn_unwind_rule {
    int32_t cfa_offset, return_offset, fp_offset;
    uint32_t cfa; /* an mdn_cfa_rule */
};

/* The rule at an address, given its module's .eh_frame_hdr. It is a guess if that has none. */
struct mdn_unwind_rule mdn_eh_frame_rule(const uint8_t *index, uintptr_t address);

/* Likewise, given the section's bytes, which need not be valid, and an address as it was linked. */
struct mdn_unwind_rule mdn_debug_frame_rule(const uint8_t *section, size_t bytes,
                                            uintptr_t address);

#endif
