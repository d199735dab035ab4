#include "cli/command.h"

#include <errno.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

const char *mdn_cli_name = "midden";

void mdn_cli_fail(int status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "%s: ", mdn_cli_name);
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
