/* The user's compiler. On failure each function says why and exits. */
#ifndef MDN_CLI_COMPILE_COMPILER_H
#define MDN_CLI_COMPILE_COMPILER_H

#include <stdbool.h>

#include "cli/common/memory.h"

typedef MDN_LIST(const char *) mdn_words;

struct mdn_compiler {
    mdn_words command; /* such as "ccache", "gcc" */
    bool is_clang;
};

/* `chosen` is the value of --compiler, or NULL. */
struct mdn_compiler mdn_compiler_choose(const char *chosen, bool is_cxx, bool needs_clang);

/* With --uninitialized, older ones crash on a call that may throw and has a result. */
enum { MDN_OLDEST_CLANG_FOR_EXCEPTIONS = 15 };

/* Its major version, or 0. This runs it. */
int mdn_compiler_version(const struct mdn_compiler *compiler);

/* The path of a part of Clang's own runtime, such as "fuzzer" and ".a". */
char *mdn_compiler_runtime(const struct mdn_compiler *clang, const char *part, const char *suffix);

/* Replaces this process with the compiler. */
_Noreturn void mdn_compiler_run(const struct mdn_compiler *compiler, mdn_words arguments);

#endif
