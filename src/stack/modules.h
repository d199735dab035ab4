/* The files that frames lie in. A library that is loaded again keeps its number. */
#ifndef MDN_STACK_MODULES_H
#define MDN_STACK_MODULES_H

#include "stack/stack.h"

struct mdn_code_place {
    mdn_frame frame;
    bool is_code;
    const uint8_t *frame_index; /* its module's .eh_frame_hdr, or NULL */
};

/* Of an address in code that is running, or in its data. */
struct mdn_code_place mdn_modules_place(uintptr_t address);

/* A module's .debug_frame, which is read from its file at the first call; or an empty range. */
struct mdn_range mdn_modules_debug_frame(uint32_t number);

/* Gives the code's addresses for one module that has been unloaded since it was last met, and
   forgets them. False if there is none. */
bool mdn_modules_take_unloaded(struct mdn_range *extent);

#endif
