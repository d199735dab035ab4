/* What both commands do before anything else. */
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <ucontext.h>
#include <unistd.h>

#include "cli/command.h"

/* Or a file of ours would take a closed stream's number, and get what is printed there. Each
   stand-in faces the wrong way and closes on exec, so the stream still acts as closed. */
static void reserve_standard_descriptors(void)
{
    for (int descriptor = STDIN_FILENO; descriptor <= STDERR_FILENO; descriptor++)
        if (fcntl(descriptor, F_GETFD) < 0)
            open("/dev/null", (descriptor == STDIN_FILENO ? O_WRONLY : O_RDONLY) | O_CLOEXEC);
}

static void do_nothing(int number)
{
    (void)number;
}

/* Makes a limit on file size an error like a full disk. The program would inherit SIG_IGN, but it
   does not inherit a handler. */
static void survive_file_limit(void)
{
    if (signal(SIGXFSZ, do_nothing) == SIG_IGN)
        signal(SIGXFSZ, SIG_IGN);
}

static int (*chosen_main)(int argc, char **argv);
static char **words;

static void run_and_exit(int argc)
{
    exit(chosen_main(argc, words));
}

/* A small `ulimit -s` is meant for the program, so the command moves to a stack of its own. */
int mdn_cli_start(int (*run)(int argc, char **argv), int argc, char **argv)
{
    reserve_standard_descriptors();
    survive_file_limit();
    struct rlimit limit;
    if (getrlimit(RLIMIT_STACK, &limit) != 0 || limit.rlim_cur >= MDN_CLI_STACK_BYTES)
        return run(argc, argv);
    static ucontext_t context;
    char *stack = mmap(NULL, MDN_CLI_STACK_BYTES, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
    if (stack != MAP_FAILED && mprotect(stack, 1, PROT_NONE) == 0 && getcontext(&context) == 0) {
        chosen_main = run;
        words = argv;
        context.uc_stack = (stack_t){.ss_sp = stack, .ss_size = MDN_CLI_STACK_BYTES};
        makecontext(&context, (void (*)(void))run_and_exit, 1, argc);
        setcontext(&context);
    }
    mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "out of memory");
}
