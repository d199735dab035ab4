/* What printf and its kin use of their arguments. */
#include "check/unset/arguments.h"
#include "check/unset/judge.h"

/* A va_list, as the ABI of x86-64 has it. */
struct list {
    uint32_t general_offset, vector_offset;
    uintptr_t stacked, registers;
};

struct reader {
    const struct mdn_libc_call *call;
    struct list list;
    bool is_in_memory; /* its shadow is in the planes, and not in the caller's context */
    unsigned argument;
};

enum type { GENERAL, VECTOR };

static uintptr_t next_place(struct list *list, enum type type)
{
    if (type == GENERAL && list->general_offset < MDN_VARIADIC_VECTORS_AT)
        return list->registers + (list->general_offset += 8) - 8;
    if (type == VECTOR && list->vector_offset < MDN_VARIADIC_STACK_AT)
        return list->registers + (list->vector_offset += 16) - 16;
    return (list->stacked += 8) - 8;
}

/* Checks so many bytes of the next argument. Gives its value, if it is of the general type. */
static uintptr_t take(struct reader *reader, enum type type, size_t bytes)
{
    const struct mdn_libc_call *call = reader->call;
    uintptr_t stacked = reader->list.stacked, place = next_place(&reader->list, type);
    size_t offset = reader->list.stacked == stacked
                        ? place - reader->list.registers
                        : MDN_VARIADIC_STACK_AT + place - (uintptr_t)call->frame->stacked_arguments;
    if (reader->is_in_memory) {
        uintptr_t unset = mdn_judge_range(place, bytes, NULL);
        if (unset)
            mdn_call_uses_value(call, reader->argument, mdn_shadow_find(unset), 1,
                                *mdn_origin_slot(unset, mdn_shadow_find(unset)));
    } else {
        reader->argument++;
        if (call->context && offset + bytes <= MDN_CONTEXT_PART_BYTES)
            mdn_call_uses_value(call, reader->argument, call->context->variadic + offset, bytes,
                                call->context->variadic_origins[offset / 4]);
    }
    return type == GENERAL ? *(const uintptr_t *)place : 0;
}

/* A width or a precision, which is negative if it is to be ignored. */
static long take_number(struct reader *reader, const char **at)
{
    long number = 0;
    if (**at == '*' && ((*at)[1] < '0' || (*at)[1] > '9'))
        return ++*at, (int)take(reader, GENERAL, sizeof(int));
    for (; **at >= '0' && **at <= '9'; ++*at)
        number = number < INT32_MAX ? 10 * number + (**at - '0') : number;
    return number;
}

static bool is_among(char letter, const char *letters)
{
    while (*letters && *letters != letter)
        letters++;
    return *letters;
}

/* From after its '%'. Gives its end, or NULL for what is not followed: "%1$d", and a long double,
   whose shadow each Clang puts in another place. */
static const char *take_conversion(struct reader *reader, const char *at)
{
    while (is_among(*at, "-+ #0'I"))
        at++;
    take_number(reader, &at);
    long precision = *at == '.' ? (at++, take_number(reader, &at)) : -1;
    size_t bytes = sizeof(int);
    bool is_long_double = false;
    for (; is_among(*at, "hlLqjzZt"); at++) {
        bytes = *at == 'h' ? bytes / 2 : sizeof(long);
        is_long_double |= *at == 'L' || *at == 'q' || (*at == 'l' && at[1] == 'l');
    }
    if (is_among(*at, "diouxXbB"))
        take(reader, GENERAL, bytes);
    else if (*at == 'c')
        take(reader, GENERAL, 1);
    else if (is_among(*at, "aAeEfFgG") && !is_long_double)
        take(reader, VECTOR, sizeof(double));
    else if (*at == 's' && bytes == sizeof(int)) {
        uintptr_t text = take(reader, GENERAL, sizeof text);
        mdn_call_uses_string(reader->call, reader->argument, text,
                             precision < 0 ? SIZE_MAX : (size_t)precision);
    } else if (is_among(*at, "spn"))
        take(reader, GENERAL, sizeof(void *));
    else if (!is_among(*at, "%m"))
        return NULL;
    return at + 1;
}

void mdn_call_uses_format(const struct mdn_libc_call *call, unsigned index, bool has_list)
{
    const struct mdn_call_frame *frame = call->frame;
    const char *at = (const char *)frame->arguments[index];
    struct reader reader = {call,
                            {8 * (index + 1), MDN_VARIADIC_VECTORS_AT,
                             (uintptr_t)frame->stacked_arguments, (uintptr_t)frame->arguments},
                            has_list,
                            index + 1 + has_list};
    if ((uintptr_t)at < 64 * MDN_KIB || !room_in_block(at))
        return;
    if (has_list)
        reader.list = *(const struct list *)frame->arguments[index + 1];
    mdn_call_uses_string(call, index + 1, (uintptr_t)at, SIZE_MAX);
    while (at && (at = strchr(at, '%')))
        at = take_conversion(&reader, at + 1);
}
