/* Checking what checked code is about to give to a function of libc's. A letter for each argument
   says what is used of it:

     c i l   its low 1, 4 or 8 bytes           -   nothing
     o       a pointer that is written through  .   unknown from here on, and may be written through
     D E     a double or a float, which is no use: if it is unset, so is the result

   The rest are pointers, whose own bits must be set too:

     s   a string                               p   a path, which may be wild
     N   a string, up to the next argument      I   a string, up to the character in the next
     b B bytes, counted by a size_t or an int   P   bytes, counted by the next two arguments
     H   bytes, as memchr reads them            t   a struct timespec
     w   iovecs, counted by the next argument   m   a struct msghdr
     a   a socket's address, with its length    Y   (a number) the arguments of that system call
     f   a format, followed by its arguments    v   a format, followed by a va_list
     W J R   a whole number, one in the base that the third argument gives, and a real one
     S L C   with the next argument, as strcmp, strncmp and memcmp compare them
     M U   the target of a copy, and of mremap */
#ifndef MDN_CHECK_UNSET_ARGUMENTS_H
#define MDN_CHECK_UNSET_ARGUMENTS_H

#include "check/calls.h"
#include "check/unset/contexts.h"

enum { MDN_GENERAL_ARGUMENTS = 6 };

/* The stack, from the saved registers up. */
struct mdn_call_frame {
    uintptr_t arguments[MDN_GENERAL_ARGUMENTS];
    uintptr_t rax, r10, callee;
    uintptr_t callers_fp, returns_to;
    uintptr_t stacked_arguments[];
};

MDN_FAST struct mdn_origin mdn_caller_of(const struct mdn_call_frame *frame)
{
    return (struct mdn_origin){.pc = frame->returns_to,
                               .sp = (uintptr_t)frame->stacked_arguments,
                               .fp = frame->callers_fp};
}

struct mdn_libc_call {
    const struct mdn_call_frame *frame;
    struct mdn_origin caller;
    struct mdn_context *context; /* the caller's, or NULL */
};

MDN_HIDDEN void mdn_arguments_check(const struct mdn_call_frame *frame, const char *uses);

/* Each of these reports what is unset. Arguments are counted from 1. */
void mdn_call_uses_value(const struct mdn_libc_call *call, unsigned argument, const uint8_t *shadow,
                         size_t bytes, uint32_t origin);
void mdn_call_uses_bytes(const struct mdn_libc_call *call, unsigned argument, uintptr_t start,
                         size_t bytes);
void mdn_call_uses_string(const struct mdn_libc_call *call, unsigned argument, uintptr_t start,
                          size_t most_bytes);

/* In formats.c. The format is at this index, and is followed by its arguments or by a va_list. */
void mdn_call_uses_format(const struct mdn_libc_call *call, unsigned index, bool has_list);

/* A wild length is for the checks of bounds to report, and must not take us through the heap. */
MDN_FAST size_t mdn_sane_bytes(const void *start, size_t bytes)
{
    return mdn_likely(bytes <= 4 * MDN_KIB) ? bytes
           : bytes >> 40                    ? 0
                                            : mdn_min(bytes, room_in_block(start));
}

#endif
