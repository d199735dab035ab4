/* Telling that a program has a sanitizer with a malloc of its own. Such a runtime must come before
   every other library, and replaces much of libc, so ours cannot work beside it.

   Nothing here calls libc: that could start the sanitizer too soon. */
#ifndef MDN_OS_SANITIZERS_H
#define MDN_OS_SANITIZERS_H

#include "os/base.h"

static inline bool mdn_starts_with(const char *text, const char *start)
{
    while (*start && *text == *start)
        text++, start++;
    return !*start;
}

static inline const char *mdn_file_name(const char *path)
{
    const char *name = path;
    while (*path)
        if (*path++ == '/')
            name = path;
    return name;
}

/* Whether a library, by its file's name, is such a runtime. UBSan's has no malloc. */
static inline bool mdn_is_sanitizer_library(const char *path)
{
    static const char gcc_names[][16] = {"libasan.so", "liblsan.so", "libtsan.so", "libhwasan.so"};
    const char *name = mdn_file_name(path);
    for (size_t i = 0; i < MDN_COUNT(gcc_names); i++)
        if (mdn_starts_with(name, gcc_names[i]))
            return true;
    return mdn_starts_with(name, "libclang_rt.") && !mdn_starts_with(name, "libclang_rt.ubsan");
}

/* A runtime that is linked statically has such names among the program's dynamic symbols, which
   survive stripping; with GCC's they are undefined. It counts only if the program defines malloc
   too. */
static inline bool mdn_is_sanitizer_symbol(const char *name)
{
    return mdn_starts_with(name, "__sanitizer");
}

#endif
