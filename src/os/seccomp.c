/* Classic BPF, as seccomp(2) and the kernel's networking/filter.rst describe it. */
#include "os/seccomp.h"

#include <string.h>

/* An instruction's code is a class in its low three bits, and the class's own fields. */
enum { LOAD, LOAD_X, STORE, STORE_X, ARITHMETIC, JUMP, RETURN, MOVE, CLASS = 0x07 };
enum { IMMEDIATE = 0x00, ABSOLUTE = 0x20, SCRATCH = 0x60, LENGTH = 0x80, MODE = 0xe0 };
enum { ADD, SUBTRACT, MULTIPLY, DIVIDE, OR, AND, SHIFT_LEFT, SHIFT_RIGHT, NEGATE, MODULO, XOR };
enum { ALWAYS, IF_EQUAL, IF_GREATER, IF_AT_LEAST, IF_ANY_BIT };
enum { USES_X = 0x08, RETURNS_A = 0x10, MOVES_TO_A = 0x80, SCRATCH_WORDS = 16 };

/* What a filter returns, in its high half. */
enum { KILL = 0, FAIL = 0x0005, LOG = 0x7ffc, ALLOW = 0x7fff };

#ifdef __x86_64__
#define AUDIT_ARCH 0xc000003e
#else
#define AUDIT_ARCH 0xc00000b7
#endif

/* struct seccomp_data. */
struct input {
    uint32_t number, arch;
    uint64_t instruction_pointer;
    int64_t arguments[6];
};

struct machine {
    uint32_t a, x, scratch[SCRATCH_WORDS];
    uint32_t input[sizeof(struct input) / sizeof(uint32_t)];
};

static uint32_t load(const struct machine *machine, unsigned mode, uint32_t constant)
{
    switch (mode) {
    case ABSOLUTE:
        return machine->input[constant / sizeof(uint32_t) % MDN_COUNT(machine->input)];
    case SCRATCH:
        return machine->scratch[constant % SCRATCH_WORDS];
    case LENGTH:
        return sizeof machine->input;
    default:
        return constant;
    }
}

static uint32_t calculate(unsigned operation, uint32_t a, uint32_t b)
{
    switch (operation) {
    case ADD:
        return a + b;
    case SUBTRACT:
        return a - b;
    case MULTIPLY:
        return a * b;
    case DIVIDE:
        return a / b;
    case MODULO:
        return a % b;
    case OR:
        return a | b;
    case AND:
        return a & b;
    case XOR:
        return a ^ b;
    case SHIFT_LEFT:
        return a << b % 32;
    case SHIFT_RIGHT:
        return a >> b % 32;
    default:
        return -a;
    }
}

static bool compare(unsigned test, uint32_t a, uint32_t b)
{
    return test == IF_EQUAL      ? a == b
           : test == IF_GREATER  ? a > b
           : test == IF_AT_LEAST ? a >= b
                                 : a & b;
}

/* Jumps go only forwards, so this ends. */
static uint32_t run(const struct mdn_bpf_program *filter, const struct input *input)
{
    struct machine machine = {0};
    memcpy(machine.input, input, sizeof *input);
    for (size_t at = 0; at < filter->length; at++) {
        struct mdn_bpf_instruction step = filter->instructions[at];
        unsigned kind = step.code & CLASS, operation = step.code >> 4 & 15U;
        uint32_t operand = step.code & USES_X ? machine.x : step.constant;
        switch (kind) {
        case LOAD:
        case LOAD_X:
            *(kind == LOAD ? &machine.a : &machine.x) =
                load(&machine, step.code & MODE, step.constant);
            break;
        case STORE:
        case STORE_X:
            machine.scratch[step.constant % SCRATCH_WORDS] = kind == STORE ? machine.a : machine.x;
            break;
        case ARITHMETIC:
            if (!operand && (operation == DIVIDE || operation == MODULO))
                return KILL;
            machine.a = calculate(operation, machine.a, operand);
            break;
        case JUMP:
            at += operation == ALWAYS                      ? step.constant
                  : compare(operation, machine.a, operand) ? step.if_true
                                                           : step.if_false;
            break;
        case RETURN:
            return step.code & RETURNS_A ? machine.a : step.constant;
        default:
            machine.a = machine.x = step.code & MOVES_TO_A ? machine.x : machine.a;
        }
    }
    return KILL;
}

void mdn_seccomp_judge(const struct mdn_bpf_program *filter, bool forbidden[MDN_CALL_COUNT])
{
    for (size_t call = 0; call < MDN_CALL_COUNT; call++) {
        const struct mdn_call_row *row = &mdn_call_rows[call];
        struct input input = {.number = row->number,
                              .arch = AUDIT_ARCH,
                              .instruction_pointer = (uintptr_t)mdn_seccomp_judge};
        for (size_t i = 0; i < MDN_COUNT(input.arguments); i++)
            input.arguments[i] = row->arguments[i];
        uint32_t action = run(filter, &input) >> 16;
        /* Filters fail clone3 so that libc uses clone, whose flags they can read. */
        forbidden[call] =
            action != ALLOW && action != LOG && !(action == FAIL && call == MDN_CALL_clone3);
    }
}
