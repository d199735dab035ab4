/* libgc's three output streams, its warnings and its aborts. Printing takes no lock and does not
   allocate, so it is safe while the world is stopped. */
#include "libgc/adapter.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "os/output.h"

enum { MESSAGE_BYTES = 1024 };

static int output_fd = STDOUT_FILENO, error_fd = STDERR_FILENO, log_fd = STDERR_FILENO;

static __attribute__((format(printf, 2, 0))) void print(int fd, const char *format,
                                                        va_list arguments)
{
    int saved_errno = errno;
    char text[MESSAGE_BYTES];
    int length = vsnprintf(text, sizeof text, format, arguments);
    if (length > 0)
        mdn_os_write_all(fd, text, mdn_min((size_t)length, sizeof text - 1));
    errno = saved_errno;
}

void GC_printf(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print(output_fd, format, arguments);
    va_end(arguments);
}

void GC_err_printf(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print(error_fd, format, arguments);
    va_end(arguments);
}

void GC_log_printf(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print(log_fd, format, arguments);
    va_end(arguments);
}

void GC_set_log_fd(int fd)
{
    log_fd = fd;
}

void mdn_libgc_redirect_output(int fd)
{
    output_fd = error_fd = log_fd = fd;
}

static void print_warning(char *format, GC_word argument)
{
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wformat-nonliteral"
    GC_err_printf(format, argument);
#pragma GCC diagnostic pop
}

static void print_abort(const char *message)
{
    if (message)
        GC_err_printf("%s\n", message);
}

static GC_warn_proc warn = print_warning;
GC_abort_func GC_on_abort = print_abort;

MDN_LIBGC_CALLBACK(GC_warn_proc, GC_get_warn_proc, GC_set_warn_proc, warn)
MDN_LIBGC_CALLBACK(GC_abort_func, GC_get_abort_func, GC_set_abort_func, GC_on_abort)

void GC_ignore_warn_proc(char *format, GC_word argument)
{
    if (mdn_libgc_options.print_stats)
        print_warning(format, argument);
}

void mdn_libgc_abort(const char *message)
{
    GC_on_abort(message);
    abort();
}

void GC_abort_on_oom(void)
{
    GC_err_printf("Out of memory for an allocation that may not fail\n");
    GC_find_leak = 0; /* a program that is cut short has not leaked */
    GC_on_abort(NULL);
    exit(EXIT_FAILURE);
}
