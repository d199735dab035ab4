/* See cpu.h. */
#ifndef MDN_OS_CPU_ARM64_H
#define MDN_OS_CPU_ARM64_H

#include <arm_neon.h>
#include <ucontext.h>

#include "os/base.h"

enum { MDN_TLS_BELOW_POINTER = 0, MDN_DTV_OFFSET = 0 };

MDN_FAST long mdn_syscall(long number, uintptr_t a, uintptr_t b, uintptr_t c, uintptr_t d,
                          uintptr_t e, uintptr_t f)
{
    register long x8 __asm__("x8") = number;
    register uintptr_t x0 __asm__("x0") = a;
    register uintptr_t x1 __asm__("x1") = b;
    register uintptr_t x2 __asm__("x2") = c;
    register uintptr_t x3 __asm__("x3") = d;
    register uintptr_t x4 __asm__("x4") = e;
    register uintptr_t x5 __asm__("x5") = f;
    __asm__ volatile("svc 0"
                     : "+r"(x0)
                     : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x4), "r"(x5)
                     : "memory");
    return (long)x0;
}

MDN_FAST void mdn_cpu_relax(void)
{
    __asm__ volatile("isb");
}

MDN_FAST uintptr_t mdn_cpu_thread_pointer(void)
{
    return (uintptr_t)__builtin_thread_pointer();
}

MDN_FAST uintptr_t mdn_cpu_stack_pointer(void)
{
    uintptr_t pointer;
    __asm__ volatile("mov %0, sp" : "=r"(pointer));
    return pointer;
}

MDN_FAST uint64_t mdn_cpu_multiply(uint64_t a, uint64_t b, uint64_t *low)
{
    *low = a * b;
    return (uint64_t)(__extension__(unsigned __int128) a * b >> 64);
}

static inline uintptr_t mdn_cpu_interrupted_stack(const ucontext_t *context)
{
    return context->uc_mcontext.sp;
}

/* Compilers spill pointers to d8-d15 too. */
static inline bool mdn_cpu_pending_call(const ucontext_t *context, struct mdn_pending_call *call)
{
    const mcontext_t *saved = &context->uc_mcontext;
    *call = (struct mdn_pending_call){
        saved->regs[8], {saved->regs[0], saved->regs[1], saved->regs[2], saved->regs[3]}};
    return *(const uint32_t *)saved->pc == 0xd4000001; /* svc #0 */
}

struct mdn_registers {
    uintptr_t words[20];
};

MDN_FAST void mdn_cpu_save_registers(struct mdn_registers *out)
{
    register struct mdn_registers *x9 __asm__("x9") = out;
    __asm__ volatile("stp x19, x20, [%0]\n\tstp x21, x22, [%0, 16]\n\tstp x23, x24, [%0, 32]\n\t"
                     "stp x25, x26, [%0, 48]\n\tstp x27, x28, [%0, 64]\n\t"
                     "stp x29, x30, [%0, 80]\n\tstp d8, d9, [%0, 96]\n\t"
                     "stp d10, d11, [%0, 112]\n\tstp d12, d13, [%0, 128]\n\t"
                     "stp d14, d15, [%0, 144]"
                     :
                     : "r"(x9)
                     : "memory");
}

MDN_FAST uint64_t mdn_cpu_match_masked_bytes(const uint8_t *bytes, uint8_t mask, uint8_t value)
{
    const uint8x16_t weights = {1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128};
    uint8x16_t bits[4];
    for (size_t i = 0; i < 4; i++) {
        uint8x16_t masked = vandq_u8(vld1q_u8(bytes + 16 * i), vdupq_n_u8(mask));
        bits[i] = vandq_u8(vceqq_u8(masked, vdupq_n_u8(value)), weights);
    }
    uint8x16_t sums = vpaddq_u8(vpaddq_u8(bits[0], bits[1]), vpaddq_u8(bits[2], bits[3]));
    return vgetq_lane_u64(vreinterpretq_u64_u8(vpaddq_u8(sums, sums)), 0);
}

MDN_FAST uint64_t mdn_cpu_match_bytes(const uint8_t *bytes, uint8_t value)
{
    return mdn_cpu_match_masked_bytes(bytes, UINT8_MAX, value);
}

MDN_FAST uint64_t mdn_cpu_odd_bytes(const uint8_t *bytes)
{
    return mdn_cpu_match_masked_bytes(bytes, 1, 1);
}

/* The rotations add up to none. */
static inline uintptr_t mdn_cpu_ask_valgrind(const uintptr_t request[6])
{
    register uintptr_t answer __asm__("x3") = 0;
    register const uintptr_t *x4 __asm__("x4") = request;
    __asm__ volatile("ror x12, x12, 3; ror x12, x12, 13; ror x12, x12, 51; ror x12, x12, 61\n\t"
                     "orr x10, x10, x10"
                     : "+r"(answer)
                     : "r"(x4)
                     : "memory");
    return answer;
}

#endif
