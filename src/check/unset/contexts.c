#include "check/unset/contexts.h"

#include "check/block.h"
#include "check/unset/planes.h"
#include "check/unset/thread.h"
#include "os/memory.h"
#include "os/print.h"

_Static_assert(offsetof(struct mdn_context, result_origin) == 4008, "as Clang has it");

static void link_frame(const struct mdn_origin *function, struct mdn_context *context)
{
    size_t distance = function->fp - function->sp + sizeof(struct mdn_frame_record);
    /* The hooks look that far up in the planes. */
    if (distance < MDN_PLANE_BYTES && mdn_shadow_of(function->fp - distance))
        *mdn_link_below(function->sp) =
            (struct mdn_link){(uint32_t)distance, mdn_frame_tag(function->fp), context};
}

void mdn_context_follow(const struct mdn_origin *function, size_t bytes)
{
    struct mdn_origin before = *function;
    before.sp += mdn_align_up(bytes, sizeof(struct mdn_frame_record));
    struct mdn_context *context = before.sp <= before.fp ? mdn_context_of(&before) : NULL;
    if (context)
        link_frame(function, context);
}

/* No two live frames have one address, so that is the key, and a context is never given back. */
static struct mdn_context *find_context(uintptr_t frame)
{
    enum { COUNT_BITS = 16, COUNT = 1 << COUNT_BITS, MOST_PROBES = 32 };
    struct table {
        uintptr_t frames[COUNT];
        union {
            struct mdn_context context;
            char page[4096];
        } slots[COUNT];
    };
    static void *memory;
    struct table *table = mdn_os_map_once(&memory, sizeof *table);
    if (!table)
        mdn_fatal("no room to track uninitialised values; lift `ulimit -v`, or allow overcommit");
    size_t home = frame * UINT64_C(0x9e3779b97f4a7c15) >> (64 - COUNT_BITS);
    for (size_t i = 0; i < MOST_PROBES; i++) {
        size_t slot = (home + i) % COUNT;
        uintptr_t found = mdn_load(&table->frames[slot]);
        if ((!found && __atomic_compare_exchange_n(&table->frames[slot], &found, frame, false,
                                                   __ATOMIC_RELAXED, __ATOMIC_RELAXED)) ||
            found == frame)
            return &table->slots[slot].context;
    }
    return &table->slots[home].context; /* whose frame has very likely returned */
}

static struct mdn_context *start_context(uintptr_t frame)
{
    struct mdn_context *context = find_context(frame);
    /* Not by memset: the loader calls resolvers before it can be found. */
    mdn_paint((uintptr_t)context->arguments, (uintptr_t)context->result, 0);
    mdn_paint((uintptr_t)context->variadic, (uintptr_t)context->variadic + MDN_VARIADIC_STACK_AT,
              0);
    context->variadic_stack_bytes = 0;
    context->first_frame = frame;
    mdn_unset_thread.pending = 0; /* see pending.h */
    return context;
}

/* A plain function that ends by jumping to a checked one leaves no frame between the two. */
static bool came_through_plain_code(const struct mdn_origin *function)
{
    const struct mdn_unset_thread *thread = &mdn_unset_thread;
    return ((const struct mdn_frame_record *)function->fp)->returns_to == thread->caller &&
           (function->pc - thread->callee >= MDN_MOST_PROLOGUE_BYTES ||
            *(const mdn_any_word *)thread->callee != MDN_PROLOGUE);
}

MDN_HIDDEN struct mdn_context *mdn_context_enter(uintptr_t pc, uintptr_t sp, uintptr_t fp);
__attribute__((used)) struct mdn_context *mdn_context_enter(uintptr_t pc, uintptr_t sp,
                                                            uintptr_t fp)
{
    struct mdn_origin function = {.pc = pc, .sp = sp, .fp = fp};
    struct mdn_origin caller = {.sp = fp + sizeof(struct mdn_frame_record),
                                .fp = ((const struct mdn_frame_record *)fp)->outer};
    struct mdn_context *context = mdn_context_of(&caller);
    if (!context || came_through_plain_code(&function))
        context = start_context(fp);
    if (mdn_shadow_of(fp)) {
        *mdn_frame_stamp(fp) = (uint32_t)pc;
        link_frame(&function, context);
    }
    return context;
}

/* For a naked function's sake, this keeps the arguments and aligns the stack. */
/* clang-format off */
__asm__(
    MDN_ASM_BEGIN(MDN_UNSET_NAME(enter))
    "push %rbp\n"
    ".cfi_def_cfa_offset 16\n"
    ".cfi_offset %rbp, -16\n"
    "mov %rsp, %rbp\n"
    ".cfi_def_cfa_register %rbp\n"
    "push %rdi; push %rsi; push %rdx; push %rcx; push %r8; push %r9\n"
    "and $-16, %rsp\n"
    "mov 8(%rbp), %rdi\n"
    "lea 16(%rbp), %rsi\n"
    "mov (%rbp), %rdx\n"
    "call mdn_context_enter\n"
    "lea -48(%rbp), %rsp\n"
    "pop %r9; pop %r8; pop %rcx; pop %rdx; pop %rsi; pop %rdi; pop %rbp\n"
    ".cfi_def_cfa %rsp, 8\n"
    "ret\n"
    MDN_ASM_END(MDN_UNSET_NAME(enter)));
/* clang-format on */
