/* What libFuzzer and its kin ask of a sanitizer's runtime, as the headers in <sanitizer/> describe
   it. Only the libraries that `midden cc` links have this. */
#ifndef MDN_CHECK_FUZZING_H
#define MDN_CHECK_FUZZING_H

#include "os/base.h"

/* A fuzzer defines these, to learn what its input was compared with. */
#define MDN_FUZZER_HOOK(name, ...)                                                                 \
    __attribute__((weak)) void __sanitizer_weak_hook_##name(void *caller, __VA_ARGS__)

MDN_FUZZER_HOOK(memcmp, const void *left, const void *right, size_t bytes, int order);
MDN_FUZZER_HOOK(strcmp, const char *left, const char *right, int order);
MDN_FUZZER_HOOK(strcasecmp, const char *left, const char *right, int order);
MDN_FUZZER_HOOK(strncmp, const char *left, const char *right, size_t most, int order);
MDN_FUZZER_HOOK(strncasecmp, const char *left, const char *right, size_t most, int order);
MDN_FUZZER_HOOK(strstr, const char *text, const char *wanted, char *found);
MDN_FUZZER_HOOK(strcasestr, const char *text, const char *wanted, char *found);
MDN_FUZZER_HOOK(memmem, const void *within, size_t bytes, const void *wanted, size_t wanted_bytes,
                void *found);

/* For use in the function that the program called, beside detector.h. */
#define MDN_TELL_FUZZER(name, ...)                                                                 \
    ((void)(MDN_DETECTOR_IS_COMPILED && mdn_unlikely(__sanitizer_weak_hook_##name) &&              \
            (__sanitizer_weak_hook_##name(__builtin_return_address(0), __VA_ARGS__), 0)))

/* How many pairs of hooks the program has put on malloc and free. */
extern MDN_HIDDEN unsigned mdn_fuzzing_hook_count;

/* These call them, so the caller is in no arena. */
void mdn_fuzzing_note_allocation(const void *block, size_t bytes);
void mdn_fuzzing_note_free(const void *block);

int __sanitizer_install_malloc_and_free_hooks(void (*on_allocation)(const void *, size_t),
                                              void (*on_free)(const void *));
void __sanitizer_set_death_callback(void (*callback)(void));
int __sanitizer_acquire_crash_state(void);
void __sanitizer_print_stack_trace(void);

#endif
