#include "tool/process.h"

#include <stdlib.h>
#include <sys/auxv.h>
#include <unistd.h>

#include "guest/next.h"
#include "os/fault.h"

typedef int main_function(int argc, char **argv, char **environment);

int __libc_start_main(main_function *main, int argc, char **argv, void *init, void *fini,
                      void *loader_fini, void *stack_end);

static struct mdn_process_hooks hooks;
static main_function *program_main;
static uintptr_t arguments;
static MDN_THREAD_LOCAL bool main_has_returned;

void mdn_tool_hook_process(struct mdn_process_hooks wanted)
{
    hooks = wanted;
}

MDN_THREAD_ENTRY static int run_main(int argc, char **argv, char **environment)
{
    int status = program_main(argc, argv, environment);
    main_has_returned = true;
    if (hooks.after_main)
        hooks.after_main();
    return status;
}

int __libc_start_main(main_function *main, int argc, char **argv, void *init, void *fini,
                      void *loader_fini, void *stack_end)
{
    program_main = main;
    arguments = (uintptr_t)argv;
    if (hooks.before_main)
        hooks.before_main();
    return MDN_NEXT(__libc_start_main)(run_main, argc, argv, init, fini, loader_fini, stack_end);
}

bool mdn_tool_main_has_returned(void)
{
    return main_has_returned;
}

struct mdn_range mdn_tool_arguments(void)
{
    return (struct mdn_range){arguments, arguments ? getauxval(AT_RANDOM) : 0};
}

void _exit(int status)
{
    if (hooks.before_exit)
        hooks.before_exit();
    mdn_os_exit(status);
}

void _Exit(int status)
{
    _exit(status);
}
