/* Stands in for src/os/syscall.h, so that os/memory.c talks to the simulated kernel. */
#ifndef MDN_OS_SYSCALL_H
#define MDN_OS_SYSCALL_H

#include <errno.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/syscall.h>

#include "os/host.h"
#include "platforms/kernel/kernel.h"

#define MDN_SYSCALL(name, ...)                                                                     \
    CALL_PADDED(mdn_call_rows[MDN_CALL_##name].number, __VA_ARGS__, 0, 0, 0, 0, 0)
#define CALL_PADDED(number, a, b, c, d, e, ...)                                                    \
    kernel_call(number, (uintptr_t)(a), (uintptr_t)(b), (long)(c), (long)(d), (uintptr_t)(e))
#define getauxval kernel_auxiliary_value
#define memset(start, byte, size) memset(kernel_real((uintptr_t)(start)), byte, size)

#endif
