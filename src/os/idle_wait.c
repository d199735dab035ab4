#include "os/idle_wait.h"

#include <string.h>

#include "os/calls.h"
#include "os/lock.h"
#include "os/probe.h"
#include "os/tools.h"

/* The registers of a system call, and its instruction. */
struct call {
    uint64_t *number, *result, *pc;
    uint64_t word, operation, value, timeout, bitset;
};

#ifdef __x86_64__
static const uint8_t instruction[] = {0x0f, 0x05};

static struct call call_of(const void *context)
{
    uint64_t *saved = (uint64_t *)((ucontext_t *)context)->uc_mcontext.gregs;
    return (struct call){&saved[REG_RAX], &saved[REG_RAX], &saved[REG_RIP], saved[REG_RDI],
                         saved[REG_RSI],  saved[REG_RDX],  saved[REG_R10],  saved[REG_R9]};
}
#else
static const uint8_t instruction[] = {0x01, 0x00, 0x00, 0xd4};

static struct call call_of(const void *context)
{
    mcontext_t *machine = &((ucontext_t *)context)->uc_mcontext;
    uint64_t *saved = (uint64_t *)machine->regs;
    return (struct call){&saved[8], &saved[0], (uint64_t *)&machine->pc,
                         saved[0],  saved[1],  saved[2],
                         saved[3],  saved[5]};
}
#endif

bool mdn_os_is_idle_wait(const void *context)
{
    enum { WAIT_BITSET_PRIVATE = 137, CLOCK_REALTIME_FLAG = 256 };
    struct call call = call_of(context);
    uint32_t operation = (uint32_t)call.operation;
    bool is_wait = operation == MDN_FUTEX_WAIT_PRIVATE ||
                   ((operation & ~(uint32_t)CLOCK_REALTIME_FLAG) == WAIT_BITSET_PRIVATE &&
                    (uint32_t)call.bitset == UINT32_MAX);
    uint8_t code[sizeof instruction];
    uint32_t value;
    /* A call that would fail is left to do so. */
    return *call.number == SYS_futex && is_wait && !call.timeout && call.word % sizeof value == 0 &&
           !mdn_valgrind_is_running() && mdn_os_peek(code, *call.pc, sizeof code) == sizeof code &&
           memcmp(code, instruction, sizeof code) == 0 &&
           mdn_os_peek(&value, call.word, sizeof value) == sizeof value &&
           value == (uint32_t)call.value;
}

/* Whatever else ends the wait passes for a spurious wake-up, which futex(2) allows. */
void mdn_os_continue_idle_wait(void *context, uint64_t most_ns)
{
    struct call call = call_of(context);
    if (mdn_os_wait((uint32_t *)call.word, (uint32_t)call.value, most_ns)) {
        *call.result = 0;
        *call.pc += sizeof instruction;
    }
}
