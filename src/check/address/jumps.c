/* A function that is left by a jump does not clear the poison around its locals, and a later one
   would be accused of touching it. Compiled code says when it is about to jump. Other code, such as
   the C++ runtime or a library that calls longjmp, is caught here on its way. */
#include <link.h>

#include "check/address/abi.h"
#include "check/address/fake_stack.h"
#include "check/address/further.h"
#include "check/address/shadow.h"
#include "check/address/stacks.h"
#include "os/print.h"
#include "os/symbols.h"

/* The stack's end is not known, so whatever lies beyond must keep its own poison. */
static void clear_unknown_stack(uintptr_t sp)
{
    enum { LIKELY_DEPTH_BYTES = 256 * 1024 };
    uintptr_t end = sp + LIKELY_DEPTH_BYTES;
    while ((sp += mdn_shadow_room(sp, end - sp)) < end) {
        if (!mdn_poison_is_of_stack((uint8_t)mdn_shadow_reason(sp)) ||
            mdn_shadow_reason(sp) == MDN_POISON_RETURNED)
            return;
        *mdn_shadow_of(sp) = 0;
    }
}

/* Where the jump lands is not known, so every frame loses its poison. Few have any: most locals
   are in fake frames. */
void __asan_handle_no_return(void)
{
    uintptr_t sp = mdn_align_down((uintptr_t)__builtin_dwarf_cfa(), MDN_SHADOW_GRAIN);
    struct mdn_range stack = mdn_stacks_for_signals();
    mdn_stacks_note_jump();
    mdn_fake_stack_note_jump();
    if (mdn_range_holds(stack, sp)) {
        mdn_shadow_forget((struct mdn_range){sp, stack.end});
        mdn_shadow_forget(mdn_stacks_current());
    } else if ((stack = mdn_stacks_around(sp)).end) {
        mdn_shadow_forget((struct mdn_range){sp, stack.end});
    } else {
        clear_unknown_stack(sp);
    }
}

/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define WRAP_JUMP(name)                                                                            \
    void name(jmp_buf place, int value)                                                            \
    {                                                                                              \
        __asan_handle_no_return();                                                                 \
        MDN_FURTHER(name)(place, value);                                                           \
        __builtin_unreachable();                                                                   \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

WRAP_JUMP(longjmp)
WRAP_JUMP(_longjmp)
WRAP_JUMP(siglongjmp)
WRAP_JUMP(__longjmp_chk)

/* The loader's list holds still during this call. */
static int find_unwinder(struct dl_phdr_info *object, size_t bytes, void *found)
{
    (void)object, (void)bytes;
    struct link_map *self = mdn_os_program_object();
    while (self && self->l_ld != _DYNAMIC)
        self = self->l_next;
    *(uintptr_t *)found = self ? mdn_os_find_function(self->l_next, "_Unwind_RaiseException") : 0;
    return 1;
}

/* The unwinder may have come with a plugin, where dlsym would not look. */
int _Unwind_RaiseException(void *exception)
{
    static uintptr_t known;
    uintptr_t raise_exception = mdn_load(&known);
    if (!raise_exception)
        dl_iterate_phdr(find_unwinder, &raise_exception);
    if (!raise_exception)
        mdn_fatal("an exception was thrown, and no unwinder is loaded; link with -lgcc_s");
    mdn_store(&known, raise_exception);
    __asan_handle_no_return();
    return ((int (*)(void *))raise_exception)(exception);
}

/* Its last fiber may never have returned. */
static void reuse_stack(struct mdn_range stack)
{
    mdn_fake_stack_abandon(stack);
    mdn_shadow_forget(stack);
}

void makecontext(ucontext_t *context, void (*function)(void), int count, ...)
{
    enum { MOST_ARGUMENTS = 24 };
    long words[MOST_ARGUMENTS] = {0};
    if (count > MOST_ARGUMENTS)
        mdn_fatal("makecontext was given %d arguments, and can pass on %d", count, MOST_ARGUMENTS);
    va_list arguments;
    va_start(arguments, count);
    for (int i = 0; i < count; i++)
        words[i] = va_arg(arguments, long);
    va_end(arguments);

    uintptr_t start = (uintptr_t)context->uc_stack.ss_sp;
    struct mdn_range stack = {start, start + context->uc_stack.ss_size};
    mdn_stacks_note_fiber(stack);
    /* Some libraries give only the top, and a size that they do not mean. */
    if (!mdn_range_holds(stack, (uintptr_t)__builtin_dwarf_cfa()))
        reuse_stack(stack);
#define EIGHT(first)                                                                               \
    words[first], words[(first) + 1], words[(first) + 2], words[(first) + 3], words[(first) + 4],  \
        words[(first) + 5], words[(first) + 6], words[(first) + 7]
    MDN_FURTHER(makecontext)(context, function, count, EIGHT(0), EIGHT(8), EIGHT(16));
}

static MDN_THREAD_LOCAL struct {
    struct mdn_range next;
    bool is_last; /* the fiber that is being left will not run again */
} fiber_switch;

void __sanitizer_start_switch_fiber(void **saved, const void *bottom, size_t bytes)
{
    fiber_switch.next = (struct mdn_range){(uintptr_t)bottom, (uintptr_t)bottom + bytes};
    fiber_switch.is_last = !saved;
    mdn_stacks_note_fiber(fiber_switch.next);
    if (saved)
        *saved = NULL;
}

void __sanitizer_finish_switch_fiber(void *saved, const void **old_bottom, size_t *old_bytes)
{
    (void)saved;
    struct mdn_range old = mdn_stacks_current();
    /* Some programs never save anything, and come back to the thread's own stack all the same. */
    if (fiber_switch.is_last && !mdn_range_holds(mdn_stacks_own(), old.end - 1) &&
        !mdn_range_holds(old, (uintptr_t)__builtin_dwarf_cfa()))
        reuse_stack(old);
    mdn_stacks_switch(fiber_switch.next);
    if (old_bottom)
        *old_bottom = (const void *)old.start;
    if (old_bytes)
        *old_bytes = old.end - old.start;
}
