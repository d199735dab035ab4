#include "os/step.h"

#include <string.h>

#include "os/file.h"
#include "os/probe.h"

#if defined(__x86_64__)

enum { TRAP_FLAG = 0x100 };

static MDN_THREAD_LOCAL bool is_stepping, trap_was_blocked;

static void note_tracer(char *line, void *is_traced)
{
    if (strcmp(mdn_next_field(&line, ':'), "TracerPid") == 0)
        *(bool *)is_traced = mdn_leading_number(line, 10, 0);
}

/* Reading /proc costs more than a step, so the answer is kept for a while. */
static bool is_traced(void)
{
    static unsigned questions;
    static bool last_answer;
    if (__atomic_fetch_add(&questions, 1, __ATOMIC_RELAXED) % 1024 == 0) {
        bool answer = false;
        mdn_os_each_line("/proc/thread-self/status", note_tracer, &answer);
        mdn_store(&last_answer, answer);
    }
    return mdn_load(&last_answer);
}

bool mdn_os_step_begin(ucontext_t *context)
{
    greg_t *flags = &context->uc_mcontext.gregs[REG_EFL];
    if (*flags & TRAP_FLAG) /* one instruction may fault twice; or the program steps itself */
        return is_stepping;
    if (is_traced())
        return false;
    /* The kernel kills a thread that traps with the signal blocked. */
    trap_was_blocked = sigismember(&context->uc_sigmask, SIGTRAP);
    sigdelset(&context->uc_sigmask, SIGTRAP);
    *flags |= TRAP_FLAG;
    return is_stepping = true;
}

bool mdn_os_step_end(const siginfo_t *info, ucontext_t *context)
{
    if (!is_stepping || info->si_code != TRAP_TRACE)
        return false;
    is_stepping = false;
    context->uc_mcontext.gregs[REG_EFL] &= ~(greg_t)TRAP_FLAG;
    if (trap_was_blocked)
        sigaddset(&context->uc_sigmask, SIGTRAP);
    return true;
}

/* The bits of a REX prefix that extend the numbers of the base and index registers. */
enum { EXTENDS_BASE = 1, EXTENDS_INDEX = 2 };

/* Passes the prefixes and opcode of an SSE or 128-bit AVX instruction, or gives NULL. The encodings
   are those of Intel's manual, volume 2, chapter 2. */
static const uint8_t *skip_to_modrm(const uint8_t *code, unsigned *extensions)
{
    enum { VEX2 = 0xc5, VEX3 = 0xc4, VEX_IS_256_BITS = 4, ESCAPE = 0x0f };
    if (code[0] == VEX2 || code[0] == VEX3) {
        const uint8_t *last = code + (code[0] == VEX2 ? 1 : 2);
        *extensions = code[0] == VEX3 ? (code[1] ^ 0xffU) >> 5 : 0;
        return *last & VEX_IS_256_BITS ? NULL : last + 2;
    }
    code += *code == 0x66 || *code == 0xf2 || *code == 0xf3;
    *extensions = (*code & 0xf0) == 0x40 ? *code++ : 0;
    /* 0xae and 0xc7 are fxsave, cmpxchg16b and their like, which are not vector instructions. */
    if (code[0] != ESCAPE || code[1] == 0xae || code[1] == 0xc7)
        return NULL;
    return code + (code[1] == 0x38 || code[1] == 0x3a ? 3 : 2);
}

bool mdn_os_find_vector_operand(const ucontext_t *context, struct mdn_vector_operand *operand)
{
    static const uint8_t slots[] = {REG_RAX, REG_RCX, REG_RDX, REG_RBX, REG_RSP, REG_RBP,
                                    REG_RSI, REG_RDI, REG_R8,  REG_R9,  REG_R10, REG_R11,
                                    REG_R12, REG_R13, REG_R14, REG_R15};
    enum { HAS_SIB = 4, NO_INDEX = 4, NO_BASE = 5, IN_REGISTER = 3 };
    const greg_t *saved = context->uc_mcontext.gregs;
    uint8_t instruction[16] = {0};
    unsigned extensions;
    mdn_os_peek(instruction, (uintptr_t)saved[REG_RIP], sizeof instruction);
    const uint8_t *code = skip_to_modrm(instruction, &extensions);
    if (!code)
        return false;

    unsigned mode = *code >> 6, base = *code & 7, index = NO_INDEX, scale = 0;
    if (base == HAS_SIB) {
        scale = *++code >> 6;
        index = (*code >> 3 & 7) | (extensions & EXTENDS_INDEX ? 8 : 0);
        base = *code & 7;
    }
    if (mode == IN_REGISTER || (mode == 0 && base == NO_BASE))
        return false;
    base |= extensions & EXTENDS_BASE ? 8 : 0;
    int32_t displacement = mode == 1 ? (int8_t)code[1] : 0;
    if (mode == 2)
        memcpy(&displacement, code + 1, sizeof displacement);
    uintptr_t offset = index == NO_INDEX ? 0 : (uintptr_t)saved[slots[index]] << scale;
    *operand = (struct mdn_vector_operand){
        (uintptr_t)saved[slots[base]] + offset + (uintptr_t)displacement, slots[base]};
    return base != index && slots[base] != REG_RSP;
}

void mdn_os_move_operand(ucontext_t *context, int base, uintptr_t distance)
{
    greg_t *saved = &context->uc_mcontext.gregs[base];
    *saved = (greg_t)((uintptr_t)*saved + distance);
}

#else

bool mdn_os_step_begin(ucontext_t *context)
{
    (void)context;
    return false;
}

bool mdn_os_step_end(const siginfo_t *info, ucontext_t *context)
{
    (void)info, (void)context;
    return false;
}

/* arm64's vector instructions take any alignment. */
bool mdn_os_find_vector_operand(const ucontext_t *context, struct mdn_vector_operand *operand)
{
    (void)context, (void)operand;
    return false;
}

void mdn_os_move_operand(ucontext_t *context, int base, uintptr_t distance)
{
    (void)context, (void)base, (void)distance;
}

#endif
