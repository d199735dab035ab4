/* A stack for a signal handler's heavy work, since the thread that it has interrupted may have
   little left of its own. */
#ifndef MDN_OS_SIDE_STACK_H
#define MDN_OS_SIDE_STACK_H

/* Zero is one that has not been used. Its memory is kept for the next time. */
struct mdn_side_stack {
    struct mdn_side_stack_memory *memory;
};

/* Calls a function on it, and gives 0; or gives an errno value. One thread at a time. */
int mdn_side_stack_run(struct mdn_side_stack *stack, void (*run)(void));

#endif
