#include "os/side_stack.h"

#include <errno.h>
#include <ucontext.h>

#include "os/host.h"
#include "os/memory.h"

struct mdn_side_stack_memory {
    char bytes[120 * 1024];
    ucontext_t caller, callee;
};

int mdn_side_stack_run(struct mdn_side_stack *stack, void (*run)(void))
{
    /* libc makes this call at each switch. */
    if (!mdn_host_allows(MDN_CALL_rt_sigprocmask))
        return EPERM;
    if (!stack->memory && !(stack->memory = mdn_os_map(sizeof *stack->memory)))
        return ENOMEM;
    if (getcontext(&stack->memory->callee) != 0)
        return errno;
    struct mdn_side_stack_memory *memory = stack->memory;
    memory->callee.uc_stack = (stack_t){.ss_sp = memory->bytes, .ss_size = sizeof memory->bytes};
    memory->callee.uc_link = &memory->caller;
    makecontext(&memory->callee, run, 0);
    return swapcontext(&memory->caller, &memory->callee) == 0 ? 0 : errno;
}
