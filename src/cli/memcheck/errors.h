/* Findings in valgrind's words, from which its text and its XML are both written. CTest and many
   scripts match the first line of each, so those are exactly as valgrind prints them. */
#ifndef MDN_CLI_MEMCHECK_ERRORS_H
#define MDN_CLI_MEMCHECK_ERRORS_H

#include "cli/analysis/findings/findings.h"

enum { MDN_MOST_REMARKS = 3 };

/* The strings are interned, and the stacks borrowed. */
struct mdn_memcheck_error {
    const char *kind; /* as in the XML */
    const char *what;
    const struct mdn_backtrace *stack;
    struct mdn_remark {
        const char *text;
        const struct mdn_backtrace *stack; /* may be NULL */
    } remarks[MDN_MOST_REMARKS];
    size_t remark_count;

    const char *rule_kind, *rule_detail; /* of its suppression; the second may be NULL */
    bool is_leak;
    uint64_t leaked_bytes, leaked_blocks;
};

struct mdn_memcheck_error mdn_memcheck_translate(const struct mdn_finding *error);

/* It is number `place`, from 1, of `count` loss records. */
struct mdn_memcheck_error mdn_memcheck_translate_leak(const struct mdn_finding *leak, size_t place,
                                                      size_t count);

/* "definitely lost". */
const char *mdn_memcheck_leak_words(enum mdn_leak_kind kind);

/* "1,024", interned. */
const char *mdn_memcheck_number(uint64_t number);

/* Of a stack, so many frames are shown: up to --num-callers, and none past "(below main)". */
size_t mdn_memcheck_frame_count(const struct mdn_backtrace *stack);

/* NULL if it has no name. */
const char *mdn_memcheck_frame_name(const struct mdn_named_frame *frame, bool in_full);

/* The lines that suppress a stack, as "fun:main", up to a NULL. The array is from malloc. */
const char **mdn_memcheck_rule_frames(const struct mdn_backtrace *stack);

/* The whole suppression, with its braces, from malloc. */
char *mdn_memcheck_rule(const struct mdn_memcheck_error *error);

#endif
