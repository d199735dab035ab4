#include "os/restart.h"

#include <fcntl.h>
#include <link.h>
#include <sys/stat.h>

#include "os/syscall.h"

/* glibc's other name for getauxval. */
unsigned long __getauxval(unsigned long type);

/* The name that was given to exec is best, since the process is named after it. But it may be a
   script's, or the loader's if that was run as a program. */
static const char *program_path(char **argv)
{
    static struct stat named, running;
    const char *given = (const char *)__getauxval(AT_EXECFN), *own = "/proc/self/exe";
    if (!__getauxval(AT_BASE))
        return argv[0];
    if (MDN_SYSCALL(newfstatat, AT_FDCWD, own, &running, 0) != 0)
        return given;
    MDN_SYSCALL(newfstatat, AT_FDCWD, given, &named, 0);
    return named.st_dev == running.st_dev && named.st_ino == running.st_ino ? given : own;
}

void mdn_os_restart(char **argv, char **environment)
{
    MDN_SYSCALL(execve, program_path(argv), argv, environment);
}
