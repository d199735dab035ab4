#include "os/bare_thread.h"

#include "os/host.h"
#include "os/memory.h"
#include "os/ranks.h"

/* The thread pointer has zeroes on both sides, where compilers keep the stack protector's canary
   and where a stray use of TLS does no harm. The stack lies below those. */
enum { STACK_BYTES = 48 * 1024, TLS_BYTES = 8 * 1024 };

/* clone(2), after which the new thread calls run(argument) and exits. Gives its id, or -errno. */
MDN_HIDDEN long mdn_clone_and_run(long flags, void *stack_top, int *id, void *thread_pointer,
                                  void (*run)(void *), void *argument);

#define TEXT(number) #number
#define NUMBER(macro) TEXT(macro)

#ifdef __x86_64__
#define CLONE_AND_RUN                                                                              \
    "endbr64\n"                                                                                    \
    "sub $16, %rsi\n mov %r8, (%rsi)\n mov %r9, 8(%rsi)\n"                                         \
    "mov %rdx, %r10\n mov %rcx, %r8\n mov $" NUMBER(                                               \
        SYS_clone) ", %eax\n syscall\n"                                                            \
                   "test %rax, %rax\n jz 1f\n ret\n"                                               \
                   "1: .cfi_undefined rip\n xor %ebp, %ebp\n pop %rax\n pop %rdi\n call *%rax\n"   \
                   "xor %edi, %edi\n mov $" NUMBER(SYS_exit) ", %eax\n syscall\n"
#else
#define CLONE_AND_RUN                                                                              \
    "hint #34\n"                                                                                   \
    "stp x4, x5, [x1, #-16]!\n"                                                                    \
    "mov x4, x2\n mov x8, #" NUMBER(                                                               \
        SYS_clone) "\n svc #0\n"                                                                   \
                   "cbz x0, 1f\n ret\n"                                                            \
                   "1: .cfi_undefined x30\n mov x29, #0\n ldp x1, x0, [sp], #16\n blr x1\n"        \
                   "mov x0, #0\n mov x8, #" NUMBER(SYS_exit) "\n svc #0\n"
#endif

__asm__(".pushsection .text.mdn_clone_and_run, \"ax\"\n.balign 16\n"
        ".globl mdn_clone_and_run\n.hidden mdn_clone_and_run\n"
        ".type mdn_clone_and_run, %function\nmdn_clone_and_run:\n.cfi_startproc\n" CLONE_AND_RUN
        ".cfi_endproc\n.size mdn_clone_and_run, . - mdn_clone_and_run\n.popsection");

/* From <sanitizer/allocator_interface.h>. UBSan, which
   replaces nothing, lacks this one. */
__attribute__((weak)) size_t __sanitizer_get_heap_size(void);

bool mdn_bare_thread_is_safe(void)
{
    return !__sanitizer_get_heap_size;
}

int mdn_bare_thread_start(struct mdn_bare_thread *thread, void (*run)(void *), void *argument)
{
    if (!thread->memory && !(thread->memory = mdn_os_map(STACK_BYTES + 2 * TLS_BYTES)))
        return 0;
    void **thread_pointer = (void **)(thread->memory + STACK_BYTES + TLS_BYTES);
    *thread_pointer = thread_pointer; /* x86-64 reads it from there */
    if (MDN_ASSERTS)
        mdn_ranks_note_bare_thread((uintptr_t)thread_pointer);
    long id = mdn_clone_and_run(MDN_CLONE_THREAD, thread->memory + STACK_BYTES, &thread->id,
                                thread_pointer, run, argument);
    return id > 0 ? (int)id : 0;
}
