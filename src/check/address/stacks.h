/* Which stack the calling thread is on: its own, a fiber's or a signal handler's. A program may
   switch stacks without saying so, and each answer errs on the side that raises no false alarm. */
#ifndef MDN_CHECK_ADDRESS_STACKS_H
#define MDN_CHECK_ADDRESS_STACKS_H

#include "os/base.h"

/* `top` is above every frame of the main thread. */
void mdn_stacks_start(uintptr_t top);
void mdn_stacks_start_thread(struct mdn_range stack);

/* The calling thread's own, or the main thread's if it did not come from pthread_create. */
struct mdn_range mdn_stacks_own(void);

/* That of the fiber which the program last said it had switched to; at first, the thread's own. */
struct mdn_range mdn_stacks_current(void);
void mdn_stacks_switch(struct mdn_range stack);

/* A fiber is going to run here. */
void mdn_stacks_note_fiber(struct mdn_range stack);

/* The thread is about to leave some functions without returning from them. */
void mdn_stacks_note_jump(void);

/* The calling thread's stack for signals, or an empty range. */
struct mdn_range mdn_stacks_for_signals(void);

/* The stack that holds this stack pointer, or an empty range if that is not known. */
struct mdn_range mdn_stacks_around(uintptr_t sp);

/* A range of stack pointers whose functions are certainly over, now that one is at `sp`. Empty if
   they would all have returned anyway. */
struct mdn_range mdn_stacks_left_behind(uintptr_t sp);

#endif
