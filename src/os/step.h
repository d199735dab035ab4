/* Running one instruction of a thread that a fault has interrupted, and then getting control back
   by SIGTRAP. Only x86-64 can. */
#ifndef MDN_OS_STEP_H
#define MDN_OS_STEP_H

#include <signal.h>

#include "os/base.h"

/* From the fault's handler. False if the CPU cannot step, or a debugger would take the trap. */
bool mdn_os_step_begin(ucontext_t *context);

/* From SIGTRAP's handler. False if the trap is not the end of this thread's step. */
bool mdn_os_step_end(const siginfo_t *info, ucontext_t *context);

/* The 16 bytes of memory that a vector instruction works on. */
struct mdn_vector_operand {
    uintptr_t address;
    int base; /* the register, as mdn_os_move_operand wants it */
};

/* For the interrupted instruction. False if it has none that can be moved. */
bool mdn_os_find_vector_operand(const ucontext_t *context, struct mdn_vector_operand *operand);

/* Adds to an operand's base register. */
void mdn_os_move_operand(ucontext_t *context, int base, uintptr_t distance);

#endif
