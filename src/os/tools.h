/* Valgrind and AddressSanitizer, when the program runs under one. Both are found at run time, and
   without them everything here does nothing. */
#ifndef MDN_OS_TOOLS_H
#define MDN_OS_TOOLS_H

#include "os/base.h"

bool mdn_valgrind_is_running(void);

/* Tells memcheck that these bytes have values. */
void mdn_valgrind_define(struct mdn_range range);

bool mdn_asan_is_running(void);

/* To catch uses after return, ASan may keep a thread's local variables in frames on a "fake
   stack". This gives the calling thread's, or 0. Async-signal-safe. */
uintptr_t mdn_asan_fake_stack(void);

/* Visits the frames in use. The stack's thread is not running, and may have ended. */
typedef void mdn_frame_visitor(struct mdn_range frame, void *data);
void mdn_asan_each_fake_frame(uintptr_t fake_stack, mdn_frame_visitor *visit, void *data);

/* The library that `midden cc` links answers to ASan's names, but is not ASan. It sets this, and
   so answers for the two functions above. */
struct mdn_fake_stacks {
    uintptr_t (*current)(void);
    void (*each_frame)(uintptr_t fake_stack, mdn_frame_visitor *visit, void *data);
};

extern MDN_HIDDEN const struct mdn_fake_stacks *mdn_own_fake_stacks;

/* Has LeakSanitizer search whatever is mapped in this range for pointers to malloc's blocks. */
void mdn_lsan_add_roots(struct mdn_range range);

#endif
