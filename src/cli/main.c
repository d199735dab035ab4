/* The midden command: picks a subcommand from those that were built. */
#include "cli/command.h"

#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <ucontext.h>
#include <unistd.h>

#define MDN_SUBCOMMAND(name) extern const struct mdn_command mdn_command_##name;
#include "subcommands.def"
#undef MDN_SUBCOMMAND

#define MDN_SUBCOMMAND(name) &mdn_command_##name,
static const struct mdn_command *const commands[] = {
#include "subcommands.def"
    NULL,
};

static void print_overview(FILE *stream)
{
    fputs("Usage: midden COMMAND [OPTIONS] [ARGS...]\n"
          "       midden --help | --version\n\n"
          "Midden manages the memory of C programs.\n\n"
          "Commands:\n",
          stream);
    for (size_t i = 0; commands[i]; i++)
        fprintf(stream, "  %-10s %s\n", commands[i]->name, commands[i]->summary);
    fputs("\n`midden COMMAND --help` describes one.\n", stream);
}

static const struct mdn_command *command_named(const char *name)
{
    for (size_t i = 0; commands[i]; i++)
        if (strcmp(commands[i]->name, name) == 0)
            return commands[i];
    if (MDN_MISSING_PACKAGES[0] && name[0] != '-')
        mdn_cli_fail(MDN_EXIT_USAGE,
                     "no command '%s': this midden has only `run`, because it was built without%s",
                     name, MDN_MISSING_PACKAGES);
    mdn_cli_fail(MDN_EXIT_USAGE, "unknown %s '%s'; `midden --help` lists them",
                 name[0] == '-' ? "option" : "command", name);
}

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

static int dispatch(int argc, char **argv)
{
    if (argc < 2) {
        print_overview(stderr);
        return MDN_EXIT_USAGE;
    }
    const char *word = argv[1];
    bool wants_help = !strcmp(word, "--help") || !strcmp(word, "-h") || !strcmp(word, "help");
    int status = 0;
    if (wants_help && argc > 2)
        status = mdn_command_invoke(command_named(argv[2]), 2, (char *[]){argv[2], "--help", NULL});
    else if (wants_help)
        print_overview(stdout);
    else if (!strcmp(word, "--version") || !strcmp(word, "-V"))
        puts("midden " MDN_VERSION);
    else
        status = mdn_command_invoke(command_named(word), argc - 1, argv + 1);
    mdn_cli_flush();
    return status;
}

static char **words;

static void dispatch_and_exit(int argc)
{
    exit(dispatch(argc, words));
}

/* A small `ulimit -s` is meant for the program, so the command moves to a stack of its own. */
int main(int argc, char **argv)
{
    reserve_standard_descriptors();
    survive_file_limit();
    struct rlimit limit;
    if (getrlimit(RLIMIT_STACK, &limit) != 0 || limit.rlim_cur >= MDN_CLI_STACK_BYTES)
        return dispatch(argc, argv);
    static ucontext_t context;
    char *stack = mmap(NULL, MDN_CLI_STACK_BYTES, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
    if (stack != MAP_FAILED && mprotect(stack, 1, PROT_NONE) == 0 && getcontext(&context) == 0) {
        words = argv;
        context.uc_stack = (stack_t){.ss_sp = stack, .ss_size = MDN_CLI_STACK_BYTES};
        makecontext(&context, (void (*)(void))dispatch_and_exit, 1, argc);
        setcontext(&context);
    }
    mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "out of memory");
}
