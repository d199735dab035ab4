#include "os/tools.h"

#include "os/cpu.h"
#include "os/probe.h"

/* From <valgrind/valgrind.h> and <valgrind/memcheck.h>. */
enum { RUNNING_ON_VALGRIND = 0x1001, MAKE_MEM_DEFINED = ('M' << 24 | 'C' << 16) + 2 };

/* From <sanitizer/asan_interface.h> and <sanitizer/lsan_interface.h>. */
__attribute__((weak)) void *__asan_get_current_fake_stack(void);
__attribute__((weak)) void *__asan_addr_is_in_fake_stack(void *fake_stack, void *address,
                                                         void **start, void **end);
__attribute__((weak)) void __lsan_register_root_region(const void *start, size_t bytes);

const struct mdn_fake_stacks *mdn_own_fake_stacks;

bool mdn_valgrind_is_running(void)
{
    return mdn_cpu_ask_valgrind((uintptr_t[6]){RUNNING_ON_VALGRIND});
}

void mdn_valgrind_define(struct mdn_range range)
{
    mdn_cpu_ask_valgrind((uintptr_t[6]){MAKE_MEM_DEFINED, range.start, range.end - range.start});
}

bool mdn_asan_is_running(void)
{
    return __asan_get_current_fake_stack && !mdn_own_fake_stacks;
}

uintptr_t mdn_asan_fake_stack(void)
{
    if (mdn_own_fake_stacks)
        return mdn_own_fake_stacks->current();
    return mdn_asan_is_running() ? (uintptr_t)__asan_get_current_fake_stack() : 0;
}

/* A fake stack has a header, then an equal part for each size of frame. A part is at most 1 MiB,
   unless max_uar_stack_size_log says otherwise; the header has the logarithm. */
static size_t fake_stack_bytes(uintptr_t fake_stack)
{
    enum { FRAME_SIZES = 11, USUAL_LOG = 20, MOST_LOG = 28 };
    size_t log = mdn_os_peek_word(fake_stack + FRAME_SIZES * sizeof log);
    return (size_t)(FRAME_SIZES + 1) << (log > USUAL_LOG && log <= MOST_LOG ? log : USUAL_LOG);
}

/* Every place is tried, since the real stack need not point to the frame of a function that will
   never return. */
void mdn_asan_each_fake_frame(uintptr_t fake_stack, mdn_frame_visitor *visit, void *data)
{
    enum { LEAST_FRAME_BYTES = 64 };
    if (mdn_own_fake_stacks)
        mdn_own_fake_stacks->each_frame(fake_stack, visit, data);
    if (mdn_own_fake_stacks || !fake_stack)
        return;
    uintptr_t limit = mdn_os_readable_up(fake_stack, fake_stack + fake_stack_bytes(fake_stack));
    for (uintptr_t at = fake_stack; at < limit;) {
        void *start, *end;
        at += LEAST_FRAME_BYTES;
        if (__asan_addr_is_in_fake_stack((void *)fake_stack, (void *)(at - 1), &start, &end)) {
            visit((struct mdn_range){(uintptr_t)start, (uintptr_t)end}, data);
            at = mdn_max(at, (uintptr_t)end);
        }
    }
}

void mdn_lsan_add_roots(struct mdn_range range)
{
    if (__lsan_register_root_region)
        __lsan_register_root_region((void *)range.start, range.end - range.start);
}
