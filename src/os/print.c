#include "os/print.h"

#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/syscall.h"

static struct {
    long descriptor; /* 0 for none */
    struct stat file;
} spare;

void mdn_print_outlive_close(void)
{
    enum { ABOVE_THE_USUAL = 200 };
    if (!spare.descriptor && MDN_SYSCALL(fstat, STDERR_FILENO, &spare.file) == 0)
        spare.descriptor = MDN_SYSCALL(fcntl, STDERR_FILENO, F_DUPFD_CLOEXEC, ABOVE_THE_USUAL);
}

/* The program may have closed the spare too, and reused its number. */
static long destination(void)
{
    struct stat now = {0};
    bool intact = spare.descriptor > 0 && MDN_SYSCALL(fstat, spare.descriptor, &now) == 0 &&
                  now.st_dev == spare.file.st_dev && now.st_ino == spare.file.st_ino;
    return intact && MDN_SYSCALL(fstat, STDERR_FILENO, &now) != 0 ? spare.descriptor
                                                                  : STDERR_FILENO;
}

static uint64_t room_bytes = UINT64_MAX;

void mdn_print_measure_room(void)
{
    uint64_t limits[2] = {0};
    struct stat file = {0};
    if (MDN_SYSCALL(prlimit64, 0, RLIMIT_FSIZE, NULL, limits) == 0 &&
        MDN_SYSCALL(fstat, destination(), &file) == 0)
        mdn_store(&room_bytes,
                  S_ISREG(file.st_mode) ? mdn_excess(limits[0], (size_t)file.st_size) : UINT64_MAX);
}

/* A write would raise SIGPIPE. */
static bool has_no_reader(void)
{
    struct pollfd stream = {.fd = (int)destination()};
    return MDN_SYSCALL(ppoll, &stream, 1, &(struct timespec){0}, NULL) == 1;
}

void mdn_print_list(const char *format, va_list arguments)
{
    char line[512] = "midden: ";
    size_t length = sizeof "midden: " - 1;
    int saved_errno = errno;
    int wanted = vsnprintf(line + length, sizeof line - length, format, arguments);
    errno = saved_errno;
    length = mdn_min(length + (size_t)(wanted < 0 ? 0 : wanted), sizeof line - 1);
    line[length++] = '\n';
    mdn_print_measure_room();
    if (length > mdn_load(&room_bytes) || has_no_reader())
        return;
    mdn_store(&room_bytes, mdn_excess(mdn_load(&room_bytes), length));
    while (MDN_SYSCALL(write, destination(), line, length) == -EINTR)
        continue;
}

void mdn_print(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    mdn_print_list(format, arguments);
    va_end(arguments);
}

void mdn_fatal(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    mdn_print_list(format, arguments);
    va_end(arguments);
    abort();
}

void mdn_assert_failed(const char *condition, const char *file, int line)
{
    mdn_fatal("internal error at %s:%d: %s", file, line, condition);
}

struct mdn_size_text mdn_size_text(uint64_t bytes)
{
    static const char units[][4] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    struct mdn_size_text size;
    unsigned unit = mdn_log2(bytes | 1) / 10;
    if (unit == 0) {
        snprintf(size.text, sizeof size.text, "%u B", (unsigned)bytes);
    } else {
        unsigned tenths = (unsigned)((bytes >> (10 * unit - 10)) * 10 / 1024);
        snprintf(size.text, sizeof size.text, "%u.%u %.3s", tenths / 10, tenths % 10, units[unit]);
    }
    return size;
}
