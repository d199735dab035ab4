/* System calls, for this layer alone. They bypass libc, whose wrappers set errno, are
   cancellation points, and may be interposed by code that calls malloc. */
#ifndef MDN_OS_SYSCALL_H
#define MDN_OS_SYSCALL_H

#include <errno.h>

#include "os/cpu.h"
#include "os/host_record.h"

/* MDN_SYSCALL(a name from calls.h, one to six arguments) gives the result, or -errno. A call that
   the process does not allow is not made, and gives -EPERM. */
#define MDN_SYSCALL(name, ...) MDN_SYSCALL_PADDED(MDN_CALL_##name, __VA_ARGS__, 0, 0, 0, 0, 0, 0)
#define MDN_SYSCALL_PADDED(call, a, b, c, d, e, f, ...)                                            \
    mdn_host_call((uintptr_t)(a), (uintptr_t)(b), (uintptr_t)(c), (uintptr_t)(d), (uintptr_t)(e),  \
                  (uintptr_t)(f), call)

/* For MDN_SYSCALL. The arguments come first so that they stay in registers: on the stack they could
   keep a dead block alive. */
long mdn_host_call(uintptr_t a, uintptr_t b, uintptr_t c, uintptr_t d, uintptr_t e, uintptr_t f,
                   enum mdn_call call);

/* How many were not made. It is no mdn_fallback, since those are printed by a system call. */
extern MDN_HIDDEN size_t mdn_refused_calls;

#endif
