/* Compiling a student's allocator, and reading the result. Private to this folder. */
#ifndef MDN_CLI_ANALYSIS_REPLAY_STUDENT_BUILD_H
#define MDN_CLI_ANALYSIS_REPLAY_STUDENT_BUILD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct mdn_student_build {
    int program;    /* a descriptor, or -1 if it failed */
    char *messages; /* the compiler's, from malloc */
};

/* `flags` are words as a shell would split them. */
struct mdn_student_build mdn_student_build(const char *path, const char *flags, bool is_32_bit);

/* Whether a Makefile beside the source builds for 32 bits. */
bool mdn_student_has_32_bit_makefile(const char *path);

/* "FILE:LINE" of the first of these addresses that is in the student's code, from malloc, or NULL.
 */
char *mdn_student_line(int program, const uint64_t *addresses, size_t count);

#endif
