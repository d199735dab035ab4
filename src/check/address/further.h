/* The functions of libc that this checker stands in front of, beside those of check/wrapped.h.
   CMakeLists.txt exports those that are listed here. */
#ifndef MDN_CHECK_ADDRESS_FURTHER_H
#define MDN_CHECK_ADDRESS_FURTHER_H

#include <locale.h>
#include <setjmp.h>
#include <strings.h>
#include <time.h>
#include <ucontext.h>

#include "check/wrapped.h"

/* clang-format off */
#define MDN_FURTHER_WRAPPED(X)                                                                     \
    X(longjmp) X(_longjmp) X(siglongjmp) X(__longjmp_chk) X(makecontext)                           \
    X(strchrnul) X(strrchr) X(strstr) X(strcasestr) X(strspn) X(strcspn) X(strpbrk)      \
    X(strcasecmp) X(strncasecmp) X(strcoll) X(strdup) X(strndup) X(strtok) X(strtok_r) X(strsep)   \
    X(memrchr) X(memmem) X(memccpy) X(explicit_bzero) X(qsort) X(qsort_r) X(strftime)              \
    X(wcslen) X(wcsnlen) X(wcsncpy) X(wcsncat)                                                     \
    X(vprintf) X(vfprintf) X(vdprintf) X(vasprintf)                                                \
    X(__vprintf_chk) X(__vfprintf_chk) X(__vdprintf_chk) X(__vasprintf_chk)

/* Headers give these names to others, by the standard that a program asks for. Each is looked up
   as it is spelled here. Those from the first of C23's on came with glibc 2.38. */
#define MDN_RENAMED(X)                                                                             \
    X(strtol) X(strtoll) X(strtoul) X(strtoull) X(strtod) X(strtof)                                \
    X(vfscanf) X(vsscanf) X(__isoc99_vfscanf) X(__isoc99_vsscanf)                                  \
    X(__isoc23_vfscanf) X(__isoc23_vsscanf)                                                        \
    X(__isoc23_strtol) X(__isoc23_strtoll) X(__isoc23_strtoul) X(__isoc23_strtoull)

/* These are written over the others. */
#define MDN_FURTHER_REPLACED(X)                                                                    \
    X(bcopy) X(bzero) X(atoi) X(atol) X(atoll) X(atof)                  \
    X(printf) X(fprintf) X(dprintf) X(asprintf)                                                    \
    X(__printf_chk) X(__fprintf_chk) X(__dprintf_chk) X(__asprintf_chk)                            \
    X(scanf) X(fscanf) X(sscanf) X(vscanf)                                                         \
    X(__isoc99_scanf) X(__isoc99_fscanf) X(__isoc99_sscanf) X(__isoc99_vscanf)                     \
    X(__isoc23_scanf) X(__isoc23_fscanf) X(__isoc23_sscanf) X(__isoc23_vscanf)                     \
    X(strchr) X(_Unwind_RaiseException)
/* clang-format on */

/* Those that libc's headers may not declare. */
_Noreturn void __longjmp_chk(jmp_buf place, int value);
int __vprintf_chk(int flag, const char *format, va_list arguments);
int __vfprintf_chk(FILE *file, int flag, const char *format, va_list arguments);
int __vdprintf_chk(int file, int flag, const char *format, va_list arguments);
int __vasprintf_chk(char **to, int flag, const char *format, va_list arguments);
int __printf_chk(int flag, const char *format, ...);
int __fprintf_chk(FILE *file, int flag, const char *format, ...);
int __dprintf_chk(int file, int flag, const char *format, ...);
int __asprintf_chk(char **to, int flag, const char *format, ...);

#define MDN_FURTHER_NUMBER(name) MDN_FURTHER_##name,
enum { MDN_FURTHER_WRAPPED(MDN_FURTHER_NUMBER) MDN_RENAMED(MDN_FURTHER_NUMBER) MDN_FURTHER_COUNT };

extern MDN_HIDDEN mdn_any_function *mdn_further[MDN_FURTHER_COUNT];

/* Finds them all at once, early: later the loader's lock may be out of reach. */
void mdn_further_find(void);

MDN_FAST mdn_any_function *mdn_further_function(size_t number)
{
    if (mdn_unlikely(!mdn_load(&mdn_further[number])))
        mdn_further_find();
    return mdn_load(&mdn_further[number]);
}

/* The function that ours hides. */
#define MDN_FURTHER(name) ((__typeof__(&(name)))mdn_further_function(MDN_FURTHER_##name))

/* Declares a function by a symbol that the headers would change, as mdn_SYMBOL. */
#define MDN_SPELLED(type, symbol, parameters) type mdn_##symbol parameters __asm__(#symbol)
#define MDN_FURTHER_SPELLED(symbol)                                                                \
    ((__typeof__(&mdn_##symbol))mdn_further_function(MDN_FURTHER_##symbol))

#endif
