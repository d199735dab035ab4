/* MDN_FORWARDER(name, choose) defines a function of up to three integer arguments. It calls

       uintptr_t choose(first, second, third, const void *caller)

   and jumps to the result with the arguments and the return address as they were. dlopen and dlsym
   go by their return address to find a RUNPATH or a scope, and C cannot promise a tail call. */
#ifndef MDN_OS_FORWARDER_H
#define MDN_OS_FORWARDER_H

/* clang-format off */
#if defined(__x86_64__)
#define MDN_FORWARDER_BODY(choose)                                                                 \
    "endbr64\n"                                                                                    \
    "mov (%rsp), %rcx\n"                                                                           \
    "push %rdi\n .cfi_adjust_cfa_offset 8\n"                                                       \
    "push %rsi\n .cfi_adjust_cfa_offset 8\n"                                                       \
    "push %rdx\n .cfi_adjust_cfa_offset 8\n"                                                       \
    "call " #choose "\n"                                                                           \
    "pop %rdx\n .cfi_adjust_cfa_offset -8\n"                                                       \
    "pop %rsi\n .cfi_adjust_cfa_offset -8\n"                                                       \
    "pop %rdi\n .cfi_adjust_cfa_offset -8\n"                                                       \
    "jmp *%rax\n"
#else
/* Hint 34 is `bti c`, and a landing pad of that kind accepts a jump through x16. */
#define MDN_FORWARDER_BODY(choose)                                                                 \
    "hint 34\n"                                                                                    \
    "stp x0, x1, [sp, -32]!\n .cfi_adjust_cfa_offset 32\n"                                         \
    "stp x2, x30, [sp, 16]\n .cfi_rel_offset x30, 24\n"                                            \
    "mov x3, x30\n"                                                                                \
    "bl " #choose "\n"                                                                             \
    "mov x16, x0\n"                                                                                \
    "ldp x2, x30, [sp, 16]\n .cfi_restore x30\n"                                                   \
    "ldp x0, x1, [sp], 32\n .cfi_adjust_cfa_offset -32\n"                                          \
    "br x16\n"
#endif

#define MDN_FORWARDER(name, choose)                                                                \
    __asm__(".pushsection .text." #name ", \"ax\", %progbits\n"                                    \
            ".globl " #name "\n .type " #name ", %function\n .p2align 4\n"                         \
            #name ":\n .cfi_startproc\n" MDN_FORWARDER_BODY(choose) ".cfi_endproc\n"               \
            ".size " #name ", . - " #name "\n .popsection")
/* clang-format on */

#endif
