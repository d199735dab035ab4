/* What differs between x86-64 and arm64. */
#ifndef MDN_OS_CPU_H
#define MDN_OS_CPU_H

#include "os/base.h"

struct mdn_pending_call {
    uintptr_t number, arguments[4];
};

#if defined(__x86_64__)
#include "os/cpu_x86_64.h"
#elif defined(__aarch64__)
#include "os/cpu_arm64.h"
#else
#error "Midden's heap runs on x86-64 and arm64"
#endif

/* Each of those defines:

   mdn_syscall(number, a, b, c, d, e, f)   A raw system call: -errno on failure, errno untouched.
   mdn_cpu_relax()                         One turn of a spin loop.
   mdn_cpu_thread_pointer()                The base of this thread's TLS, which identifies it.
   mdn_cpu_stack_pointer()
   mdn_cpu_multiply(a, b, &low)            The high half of the 128-bit product.
   mdn_cpu_interrupted_stack(context)      The lowest stack address in use when a signal came.
   mdn_cpu_pending_call(context, &call)    Whether a system call is the next instruction after a
                                           signal, as when one is to be restarted; and which.
   struct mdn_registers, mdn_cpu_save_registers(out)   The callee-saved registers.
   mdn_cpu_match_bytes(bytes, value)       Bit N says whether bytes[N] == value, for 64 aligned
                                           bytes.
   mdn_cpu_odd_bytes(bytes)                The same, for whether bytes[N] is odd.
   mdn_cpu_ask_valgrind(request)           A client request of six words; 0 without valgrind.
   MDN_TLS_BELOW_POINTER, MDN_DTV_OFFSET   Where the ABI puts static TLS and the TLS vector. */

#endif
