#include "check/fuzzing.h"

#include "check/channel.h"
#include "check/signals.h"

enum { MOST_HOOKS = 5 };

static struct {
    void (*on_allocation)(const void *, size_t);
    void (*on_free)(const void *);
} hooks[MOST_HOOKS];

unsigned mdn_fuzzing_hook_count;

/* The interface has the program call this before it starts threads. */
int __sanitizer_install_malloc_and_free_hooks(void (*on_allocation)(const void *, size_t),
                                              void (*on_free)(const void *))
{
    unsigned count = mdn_fuzzing_hook_count;
    if (count == MOST_HOOKS || !on_allocation || !on_free)
        return 0;
    hooks[count].on_allocation = on_allocation;
    hooks[count].on_free = on_free;
    mdn_store_release(&mdn_fuzzing_hook_count, count + 1);
    return (int)count + 1;
}

void mdn_fuzzing_note_allocation(const void *block, size_t bytes)
{
    for (unsigned i = 0; block && i < mdn_load_acquire(&mdn_fuzzing_hook_count); i++)
        hooks[i].on_allocation(block, bytes);
}

void mdn_fuzzing_note_free(const void *block)
{
    for (unsigned i = 0; i < mdn_load_acquire(&mdn_fuzzing_hook_count); i++)
        hooks[i].on_free(block);
}

/* libFuzzer saves the input there. */
void __sanitizer_set_death_callback(void (*callback)(void))
{
    mdn_store_release(&mdn_channel_last_words, callback);
}

int __sanitizer_acquire_crash_state(void)
{
    static bool is_taken;
    return !__atomic_exchange_n(&is_taken, true, __ATOMIC_RELAXED);
}

/* A handler that asks for this has given up on its fault, which is then a finding like any other.
 */
void __sanitizer_print_stack_trace(void)
{
    struct mdn_origin origin = mdn_origin_of_caller();
    uint32_t stack = mdn_stack_capture(&origin, MDN_STACK_MOST_FRAMES);
    mdn_signals_report_handled_fault(stack);
    struct mdn_report report;
    mdn_report_begin(&report);
    mdn_report_add(
        &report, &(struct mdn_record){.type = MDN_RECORD_TRACE, .stacks[MDN_ACCESS_STACK] = stack});
    mdn_report_end(&report);
}

/* Code that was compiled with -fsanitize=fuzzer-no-link calls these, and is also linked into
   programs that have no fuzzer, such as a project's tests. A fuzzer's own come first. */

__attribute__((weak)) MDN_THREAD_LOCAL uintptr_t __sancov_lowest_stack;

static void count_nothing(void)
{
}

/* clang-format off */
#define COVERAGE_CALLS(X)                                                                          \
    X(8bit_counters_init) X(bool_flag_init) X(pcs_init) X(trace_pc) X(trace_pc_guard)              \
    X(trace_pc_guard_init) X(trace_pc_indir) X(trace_switch) X(trace_div4) X(trace_div8)           \
    X(trace_gep) X(trace_cmp1) X(trace_cmp2) X(trace_cmp4) X(trace_cmp8) X(trace_const_cmp1)       \
    X(trace_const_cmp2) X(trace_const_cmp4) X(trace_const_cmp8)
/* clang-format on */

#define DEFINE_DEFAULT(name)                                                                       \
    extern __typeof__(count_nothing) mdn_cov_##name __asm__("__sanitizer_cov_" #name)              \
        __attribute__((weak, alias("count_nothing")));

COVERAGE_CALLS(DEFINE_DEFAULT)
