/* The names that code compiled with -fsanitize=address uses, by GCC 9 and Clang 14 and later; and
   the public calls of <sanitizer/asan_interface.h> and <sanitizer/common_interface_defs.h>. */
#ifndef MDN_CHECK_ADDRESS_ABI_H
#define MDN_CHECK_ADDRESS_ABI_H

#include "os/base.h"

/* With any sanitizer on, GCC has these as built-in functions, with pointers for our integers. */
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wbuiltin-declaration-mismatch"
#endif

/* entries.c. Each access is either checked inline and then reported, or left to a call that does
   both. A function whose name lacks "_noabort" must not return after a report. */

#define MDN_ACCESS_SIZES(X) X(1) X(2) X(4) X(8) X(16)
#define MDN_DECLARE_ACCESS(verb, size)                                                             \
    void __asan_report_##verb##size(uintptr_t address);                                            \
    void __asan_report_##verb##size##_noabort(uintptr_t address);                                  \
    void __asan_##verb##size(uintptr_t address);                                                   \
    void __asan_##verb##size##_noabort(uintptr_t address);
#define MDN_DECLARE_ACCESSES(size) MDN_DECLARE_ACCESS(load, size) MDN_DECLARE_ACCESS(store, size)
MDN_ACCESS_SIZES(MDN_DECLARE_ACCESSES)

#define MDN_DECLARE_LONG_ACCESS(verb)                                                              \
    void __asan_report_##verb##_n(uintptr_t address, size_t bytes);                                \
    void __asan_report_##verb##_n_noabort(uintptr_t address, size_t bytes);                        \
    void __asan_##verb##N(uintptr_t address, size_t bytes);                                        \
    void __asan_##verb##N_noabort(uintptr_t address, size_t bytes);
MDN_DECLARE_LONG_ACCESS(load)
MDN_DECLARE_LONG_ACCESS(store)

#define MDN_DECLARE_UNALIGNED(bits)                                                                \
    uint##bits##_t __sanitizer_unaligned_load##bits(const void *from);                             \
    void __sanitizer_unaligned_store##bits(void *to, uint##bits##_t value);
MDN_DECLARE_UNALIGNED(16)
MDN_DECLARE_UNALIGNED(32)
MDN_DECLARE_UNALIGNED(64)

void __asan_init(void);
void __asan_version_mismatch_check_v8(void);
void __asan_poison_cxx_array_cookie(const size_t *cookie);
size_t __asan_load_cxx_array_cookie(const size_t *cookie);

/* globals.c */

struct mdn_global {
    uintptr_t start;
    size_t bytes, bytes_with_zone;
    const char *name, *file;
    uintptr_t has_constructor;
    const struct {
        const char *file;
        int line, column;
    } * declaration; /* may be NULL */
    uintptr_t definition_flag;
};

void __asan_register_globals(const struct mdn_global *globals, size_t count);
void __asan_unregister_globals(const struct mdn_global *globals, size_t count);
void __asan_register_elf_globals(uintptr_t *is_registered, const struct mdn_global *first,
                                 const struct mdn_global *end);
void __asan_unregister_elf_globals(uintptr_t *is_registered, const struct mdn_global *first,
                                   const struct mdn_global *end);
void __asan_before_dynamic_init(const char *file);
void __asan_after_dynamic_init(void);

/* locals.c */

/* clang-format off */
#define MDN_SHADOW_VALUES(X)                                                                       \
    X(00) X(01) X(02) X(03) X(04) X(05) X(06) X(07) X(f1) X(f2) X(f3) X(f5) X(f8)
#define MDN_FRAME_SIZES(X) X(0) X(1) X(2) X(3) X(4) X(5) X(6) X(7) X(8) X(9) X(10)
/* clang-format on */

#define MDN_DECLARE_FILL(value) void __asan_set_shadow_##value(uint8_t *shadow, size_t count);
MDN_SHADOW_VALUES(MDN_DECLARE_FILL)

void __asan_poison_stack_memory(uintptr_t start, size_t bytes);
void __asan_unpoison_stack_memory(uintptr_t start, size_t bytes);
void __asan_alloca_poison(uintptr_t start, size_t bytes);
void __asan_allocas_unpoison(uintptr_t start, uintptr_t end);

/* fake_stack.c */

#define MDN_DECLARE_FRAME_SIZE(size)                                                               \
    uintptr_t __asan_stack_malloc_##size(size_t bytes);                                            \
    void __asan_stack_free_##size(uintptr_t frame, size_t bytes);
MDN_FRAME_SIZES(MDN_DECLARE_FRAME_SIZE)

extern int __asan_option_detect_stack_use_after_return;
void *__asan_get_current_fake_stack(void);
void *__asan_addr_is_in_fake_stack(void *stack, void *address, void **start, void **end);

/* jumps.c */

void __asan_handle_no_return(void);
void __sanitizer_start_switch_fiber(void **saved, const void *bottom, size_t bytes);
void __sanitizer_finish_switch_fiber(void *saved, const void **old_bottom, size_t *old_bytes);
int _Unwind_RaiseException(void *exception);

/* annotations.c */

void __asan_poison_memory_region(uintptr_t start, size_t bytes);
void __asan_unpoison_memory_region(uintptr_t start, size_t bytes);
int __asan_address_is_poisoned(uintptr_t address);
uintptr_t __asan_region_is_poisoned(uintptr_t start, size_t bytes);
void __asan_get_shadow_mapping(size_t *shift, size_t *offset);
void __sanitizer_annotate_contiguous_container(uintptr_t start, uintptr_t end, uintptr_t old_middle,
                                               uintptr_t middle);
void __sanitizer_annotate_double_ended_contiguous_container(uintptr_t start, uintptr_t end,
                                                            uintptr_t old_first, uintptr_t old_last,
                                                            uintptr_t first, uintptr_t last);
int __sanitizer_verify_contiguous_container(uintptr_t start, uintptr_t middle, uintptr_t end);
uintptr_t __sanitizer_contiguous_container_find_bad_address(uintptr_t start, uintptr_t middle,
                                                            uintptr_t end);

#endif
