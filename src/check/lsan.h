/* LeakSanitizer's interface, as sanitizer/lsan_interface.h describes it: the calls by which a
   program excuses its blocks, and the functions that it may define for the tool to call. */
#ifndef MDN_CHECK_LSAN_H
#define MDN_CHECK_LSAN_H

#include "check/channel.h"

/* clang-format off */
#define MDN_LSAN_CALLS(X)                                                                          \
    X(__lsan_disable) X(__lsan_enable) X(__lsan_ignore_object)                                     \
    X(__lsan_register_root_region) X(__lsan_unregister_root_region)                                \
    X(__lsan_do_leak_check) X(__lsan_do_recoverable_leak_check)
/* clang-format on */

void __lsan_disable(void);
void __lsan_enable(void);
void __lsan_ignore_object(const void *pointer);
void __lsan_register_root_region(const void *start, size_t bytes);
void __lsan_unregister_root_region(const void *start, size_t bytes);

/* process.c has these two. */
void __lsan_do_leak_check(void);
int __lsan_do_recoverable_leak_check(void);

/* From the constructor. */
void mdn_lsan_start(void);

/* While this is not 0, the thread's new blocks are to be ignored. */
extern MDN_HIDDEN MDN_THREAD_LOCAL unsigned mdn_lsan_disabled;

/* Both under the world lock. The second must come before any freed block is reused. */
bool mdn_lsan_is_ignored(uintptr_t block_start);
void mdn_lsan_forget_freed(void);

/* These call the program, so no lock may be held. Finding its functions may be slow. */
bool mdn_lsan_is_turned_off(void);
void mdn_lsan_add_rules(struct mdn_report *report);

#endif
