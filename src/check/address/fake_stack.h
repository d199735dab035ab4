/* Where compiled functions keep the locals whose addresses they take. A frame stays poisoned after
   its function has returned, until its turn comes round again, so a use after return is seen.

   Each thread has a ring of frames for each size, from 64 bytes to 64 KiB by powers of two. A ring
   starts small enough to stay in the CPU's cache, and doubles whenever an eighth of it is in use.
   A function that gets no frame uses the real stack.

   Frames belong to no fiber, so fibers need no announcing and may move between threads. For the
   same reason a thread's rings outlive it, and go to a later thread. */
#ifndef MDN_CHECK_ADDRESS_FAKE_STACK_H
#define MDN_CHECK_ADDRESS_FAKE_STACK_H

#include "check/sanitizer_options.h"
#include "os/base.h"

void mdn_fake_stack_start(enum mdn_choice wanted);
void mdn_fake_stack_start_thread(void);
void mdn_fake_stack_end_thread(void);

/* The thread is about to leave some functions without returning from them. */
void mdn_fake_stack_note_jump(void);

/* Takes back the calling thread's frames for the functions that were running on this stack. */
void mdn_fake_stack_abandon(struct mdn_range stack);

struct mdn_fake_frame {
    struct mdn_range range;
    uintptr_t owner_sp; /* 0 if it is not in use */
    bool may_be_reused; /* it has had other owners before its last */
};

/* The frame, in use or not, of any thread, that holds an address. */
bool mdn_fake_stack_find(uintptr_t address, struct mdn_fake_frame *frame);

#endif
