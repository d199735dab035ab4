#include "cli/command.h"

#include <errno.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static _Noreturn void exit_with_usage(const struct mdn_command *command)
{
    fprintf(stderr, "Usage: midden %s %s\n`midden %s --help` says more.\n", command->name,
            command->usage, command->name);
    exit(MDN_EXIT_USAGE);
}

int mdn_command_next_option(const struct mdn_command *command, int argc, char **argv,
                            const char *letters, const struct option *options)
{
    /* getopt_long begins its complaints with argv[0]. */
    char *name = argv[0];
    argv[0] = mdn_cli_format("midden %s", command->name);
    char *all_letters = mdn_cli_format("%sh", letters);
    int option = getopt_long(argc, argv, all_letters, options, NULL);
    free(all_letters);
    free(argv[0]);
    argv[0] = name;

    if (option == '?')
        exit_with_usage(command);
    if (option == 'h') {
        printf("Usage: midden %s %s\n\n%s", command->name, command->usage, command->help);
        mdn_cli_flush();
        exit(EXIT_SUCCESS);
    }
    return option;
}

void mdn_command_misused(const struct mdn_command *command, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "midden %s: ", command->name);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    exit_with_usage(command);
}

void mdn_cli_fail(int status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fputs("midden: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    exit(status);
}

void mdn_cli_die_of(int number)
{
    sigset_t only;
    sigemptyset(&only);
    sigaddset(&only, number);
    signal(number, SIG_DFL);
    sigprocmask(SIG_UNBLOCK, &only, NULL);
    raise(number);
    _exit(128 + number); /* a container's first process outlives its own signals */
}

char *mdn_cli_format(const char *format, ...)
{
    char *text;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    if (length < 0)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "out of memory");
    return text;
}

void mdn_cli_flush(void)
{
    if (fflush(stdout) != 0 || ferror(stdout))
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot write to standard output: %s", strerror(errno));
}
