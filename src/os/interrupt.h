/* Interrupting another thread of this process.

   The signal is 33, which glibc keeps for carrying setuid to every thread, and musl for
   cancellation. Their sigfillset leaves that one out, so it reaches threads that block "all"
   signals, and it takes no signal away from the program. Uses of it that are not ours go on to
   libc's handler. */
#ifndef MDN_OS_INTERRUPT_H
#define MDN_OS_INTERRUPT_H

#include "os/base.h"

enum { MDN_INTERRUPT_SIGNAL = 33 };

/* Where a thread's own data lies at the moment of an interruption. */
struct mdn_interruption {
    uintptr_t stack_pointer;
    struct mdn_range registers;    /* as the kernel saved them */
    struct mdn_range signal_stack; /* its sigaltstack, or empty */
    void *context;                 /* the handler's third argument */
};

/* Runs with all the program's signals blocked. The token is NULL if the signal could not carry it,
   and such a signal may have been meant for another thread. */
typedef void mdn_interrupt_handler(void *token, const struct mdn_interruption *where);

/* Call before each round of sending, once there are other threads: libc installs its own handler
   with the first of them. One caller at a time. False if no signal may be sent. */
bool mdn_os_prepare_interrupts(mdn_interrupt_handler *handler);

enum mdn_send_result {
    MDN_SENT,
    MDN_SEND_AGAIN, /* it may not arrive: repeat it until the thread answers, one thread at a time
                     */
    MDN_THREAD_GONE,
    MDN_SEND_FAILED,
};

enum mdn_send_result mdn_os_interrupt(int thread_id, void *token);

/* Only the best of the ways to send it, which keeps no state, so any thread's handler may call
   this. False if the signal was not sent. */
bool mdn_os_interrupt_by_queue(int thread_id, void *token);

/* For a thread that has ended without answering, before its id is used again. */
void mdn_os_forget_interrupts(int thread_id);

/* In the child, which inherits no pending signal. */
void mdn_os_interrupts_after_fork(void);

/* Between these, no signal of ours that would outlast an exec is pending for the caller. They are
   async-signal-safe, and not for a child of vfork. */
void mdn_os_interrupts_before_exec(void);
void mdn_os_interrupts_after_exec(void);

/* The calling thread's sigaltstack, or empty. */
struct mdn_range mdn_os_signal_stack(void);

/* Before a thread gets a sigaltstack of this size. Async-signal-safe. */
void mdn_os_expect_signal_stack(size_t bytes);

#endif
