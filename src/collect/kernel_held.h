/* Blocks whose only pointer may be with the kernel, where /proc does not show it. They are kept
   until the program frees them. */
#ifndef MDN_COLLECT_KERNEL_HELD_H
#define MDN_COLLECT_KERNEL_HELD_H

#include "mark/mark.h"

/* With the world stopped. */
void mdn_collect_mark_kernel_held(struct mdn_marker *marker);

#endif
