/* See cpu.h. */
#ifndef MDN_OS_CPU_X86_64_H
#define MDN_OS_CPU_X86_64_H

#include <emmintrin.h>
#include <ucontext.h>

#include "os/base.h"

enum { MDN_TLS_BELOW_POINTER = 1, MDN_DTV_OFFSET = 8 };

MDN_FAST long mdn_syscall(long number, uintptr_t a, uintptr_t b, uintptr_t c, uintptr_t d,
                          uintptr_t e, uintptr_t f)
{
    register uintptr_t r10 __asm__("r10") = d;
    register uintptr_t r8 __asm__("r8") = e;
    register uintptr_t r9 __asm__("r9") = f;
    __asm__ volatile("syscall"
                     : "+a"(number)
                     : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
    return number;
}

MDN_FAST void mdn_cpu_relax(void)
{
    _mm_pause();
}

MDN_FAST uintptr_t mdn_cpu_thread_pointer(void)
{
    uintptr_t pointer;
    __asm__("mov %%fs:0, %0" : "=r"(pointer));
    return pointer;
}

MDN_FAST uintptr_t mdn_cpu_stack_pointer(void)
{
    uintptr_t pointer;
    __asm__ volatile("mov %%rsp, %0" : "=r"(pointer));
    return pointer;
}

/* GCC sends the halves of an __int128 through the stack. */
MDN_FAST uint64_t mdn_cpu_multiply(uint64_t a, uint64_t b, uint64_t *low)
{
    uint64_t high;
    __asm__("mulq %3" : "=a"(*low), "=d"(high) : "0"(a), "r"(b) : "cc");
    return high;
}

/* A leaf function may keep data in the 128 bytes below the stack pointer. */
static inline uintptr_t mdn_cpu_interrupted_stack(const ucontext_t *context)
{
    return (uintptr_t)context->uc_mcontext.gregs[REG_RSP] - 128;
}

static inline bool mdn_cpu_pending_call(const ucontext_t *context, struct mdn_pending_call *call)
{
    const uintptr_t *saved = (const uintptr_t *)context->uc_mcontext.gregs;
    const uint8_t *code = (const uint8_t *)saved[REG_RIP];
    *call = (struct mdn_pending_call){
        saved[REG_RAX], {saved[REG_RDI], saved[REG_RSI], saved[REG_RDX], saved[REG_R10]}};
    return code[0] == 0x0f && code[1] == 0x05; /* syscall */
}

struct mdn_registers {
    uintptr_t words[6];
};

MDN_FAST void mdn_cpu_save_registers(struct mdn_registers *out)
{
    __asm__ volatile("mov %%rbx, 0(%0)\n\tmov %%rbp, 8(%0)\n\tmov %%r12, 16(%0)\n\t"
                     "mov %%r13, 24(%0)\n\tmov %%r14, 32(%0)\n\tmov %%r15, 40(%0)"
                     :
                     : "a"(out)
                     : "memory");
}

MDN_FAST uint64_t mdn_cpu_match_bytes(const uint8_t *bytes, uint8_t value)
{
    const __m128i *vectors = (const __m128i *)bytes;
    __m128i wanted = _mm_set1_epi8((char)value);
    uint64_t matches = 0;
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++)
        matches |= (uint64_t)(unsigned)_mm_movemask_epi8(_mm_cmpeq_epi8(vectors[i], wanted))
                   << (16 * i);
    return matches;
}

MDN_FAST uint64_t mdn_cpu_odd_bytes(const uint8_t *bytes)
{
    const __m128i *vectors = (const __m128i *)bytes;
    uint64_t odd = 0;
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++)
        odd |= (uint64_t)(unsigned)_mm_movemask_epi8(_mm_slli_epi16(vectors[i], 7)) << (16 * i);
    return odd;
}

/* Valgrind's marker for a client request. On a real CPU the rotations cancel out. */
static inline uintptr_t mdn_cpu_ask_valgrind(const uintptr_t request[6])
{
    uintptr_t answer = 0;
    __asm__ volatile("rolq $3, %%rdi; rolq $13, %%rdi; rolq $61, %%rdi; rolq $51, %%rdi\n\t"
                     "xchgq %%rbx, %%rbx"
                     : "+d"(answer)
                     : "a"(request)
                     : "cc", "memory");
    return answer;
}

#endif
