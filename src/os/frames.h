/* What walking a stack must know about the CPU. */
#ifndef MDN_OS_FRAMES_H
#define MDN_OS_FRAMES_H

#include <ucontext.h>

#include "os/base.h"

/* Where a walk begins. `pc` is as a return address: the instruction of interest ends there. */
struct mdn_origin {
    uintptr_t pc, sp, fp;
    uintptr_t link; /* the link register; on x86-64, r11 of an interrupted thread */
};

/* The end of a function that does nothing after a call but return. Zero is none. */
struct mdn_epilogue {
    int32_t frame_bytes; /* with the return address */
    bool pops_fp;
};

enum { MDN_EPILOGUE_BYTES = 5 };

#if defined(__x86_64__)

/* While a stack-clash probe loops, the frame is described from r11. */
enum { MDN_DWARF_FP = 6, MDN_DWARF_SP = 7, MDN_DWARF_LINK = 11 };
#define MDN_CODE_ADDRESS_MASK UINTPTR_MAX

/* How far above a signal trampoline's stack pointer the interrupted context lies. */
#define MDN_SIGNAL_CONTEXT_OFFSET 0

/* The function that this is inlined into. Good until that returns. */
MDN_FAST void mdn_origin_set_here(struct mdn_origin *origin)
{
    __asm__ volatile("mov %%rbp, %2\n\tmov %%rsp, %1\n\tlea 0(%%rip), %0"
                     : "=r"(origin->pc), "=m"(origin->sp), "=m"(origin->fp));
    origin->link = 0;
}

static inline struct mdn_origin mdn_origin_of_context(const ucontext_t *context)
{
    const greg_t *saved = context->uc_mcontext.gregs;
    return (struct mdn_origin){(uintptr_t)saved[REG_RIP] + 1, (uintptr_t)saved[REG_RSP],
                               (uintptr_t)saved[REG_RBP], (uintptr_t)saved[REG_R11]};
}

static inline const uintptr_t *mdn_context_fp_slot(const ucontext_t *context)
{
    return (const uintptr_t *)&context->uc_mcontext.gregs[REG_RBP];
}

/* "pop %rbp; ret", or "add $N, %rsp; ret". */
static inline struct mdn_epilogue mdn_epilogue_at(const uint8_t code[MDN_EPILOGUE_BYTES])
{
    if (code[0] == 0x5d && code[1] == 0xc3)
        return (struct mdn_epilogue){16, true};
    if (code[0] == 0x48 && code[1] == 0x83 && code[2] == 0xc4 && code[3] < 0x80 && code[4] == 0xc3)
        return (struct mdn_epilogue){code[3] + 8, false};
    return (struct mdn_epilogue){0};
}

#elif defined(__aarch64__)

#include <signal.h>

enum { MDN_DWARF_FP = 29, MDN_DWARF_LINK = 30, MDN_DWARF_SP = 31 };
/* The bits above may hold a signature. */
#define MDN_CODE_ADDRESS_MASK (((uintptr_t)1 << 48) - 1)
#define MDN_SIGNAL_CONTEXT_OFFSET sizeof(siginfo_t)

MDN_FAST void mdn_origin_set_here(struct mdn_origin *origin)
{
    __asm__ volatile("mov x9, x29\n\tmov x10, x30\n\tmov %2, x9\n\tmov %3, x10\n\tmov %1, sp\n\t"
                     "adr %0, . + 4"
                     : "=r"(origin->pc), "=r"(origin->sp), "=r"(origin->fp), "=r"(origin->link)
                     :
                     : "x9", "x10");
}

static inline struct mdn_origin mdn_origin_of_context(const ucontext_t *context)
{
    const mcontext_t *saved = &context->uc_mcontext;
    return (struct mdn_origin){saved->pc + 1, saved->sp, saved->regs[29], saved->regs[30]};
}

static inline const uintptr_t *mdn_context_fp_slot(const ucontext_t *context)
{
    return (const uintptr_t *)&context->uc_mcontext.regs[29];
}

/* None is needed: a function that calls saves the link register in a frame record. */
static inline struct mdn_epilogue mdn_epilogue_at(const uint8_t code[MDN_EPILOGUE_BYTES])
{
    (void)code;
    return (struct mdn_epilogue){0};
}

#endif

/* The same as a value, which costs a copy. */
MDN_FAST struct mdn_origin mdn_origin_here(void)
{
    struct mdn_origin origin;
    mdn_origin_set_here(&origin);
    return origin;
}

/* The caller of the function that this is inlined into. */
MDN_FAST struct mdn_origin mdn_origin_of_caller(void)
{
    return (struct mdn_origin){(uintptr_t)__builtin_return_address(0) & MDN_CODE_ADDRESS_MASK,
                               (uintptr_t)__builtin_dwarf_cfa(),
                               *(const uintptr_t *)__builtin_frame_address(0), 0};
}

#endif
