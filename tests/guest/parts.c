/* Parts of the os layer, called directly. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/personality.h>
#include <sys/time.h>
#include <ucontext.h>
#include <unistd.h>

#include "guest/guest.h"
#include "os/array.h"
#include "os/calls.h"
#include "os/idle_wait.h"
#include "os/lock.h"
#include "os/memory.h"
#include "os/residency.h"
#include "os/seccomp.h"
#include "os/settings.h"

enum { STEPS = 24, SCRATCH_WORDS = 2, FILTERS = 300 };

/* Rows that are harmless to make with the table's own arguments. */
static const enum mdn_call tried[] = {MDN_CALL_msync, MDN_CALL_mincore, MDN_CALL_sched_getaffinity,
                                      MDN_CALL_mremap_pages, MDN_CALL_fcntl};

static struct sock_filter random_step(uint64_t *random, size_t steps_left)
{
    static const uint16_t operations[] = {BPF_ADD, BPF_SUB, BPF_MUL, BPF_OR, BPF_AND, BPF_XOR};
    static const uint16_t by_constant[] = {BPF_DIV, BPF_LSH, BPF_RSH};
    static const uint16_t tests[] = {BPF_JEQ, BPF_JGT, BPF_JGE, BPF_JSET};
    static const uint16_t moves[] = {BPF_MISC | BPF_TAX, BPF_MISC | BPF_TXA, BPF_ALU | BPF_NEG,
                                     BPF_LD | BPF_LEN,   BPF_LDX | BPF_LEN,  BPF_LD | BPF_IMM,
                                     BPF_LDX | BPF_IMM};
    static const uint16_t spills[] = {BPF_ST, BPF_STX, BPF_LD | BPF_MEM, BPF_LDX | BPF_MEM};
    uint32_t constant = (uint32_t)random_size(random, 31);
    uint16_t source = random_below(random, 2) ? BPF_X : BPF_K;
    size_t pick = random_next(random) % 840, word = random_below(random, 14);
    switch (random_below(random, 8)) {
    case 0:
    case 1: /* any word but those of the instruction pointer */
        return (struct sock_filter)BPF_STMT(BPF_LD | BPF_ABS, 4 * (word < 2 ? word : word + 2));
    case 2:
        return (struct sock_filter)BPF_STMT(BPF_ALU | operations[pick % 6] | source, constant);
    case 3:
        return (struct sock_filter)BPF_STMT(BPF_ALU | by_constant[pick % 3], 1 + constant % 31);
    case 4:
        return (struct sock_filter)BPF_STMT(moves[pick % 7], constant);
    case 5:
        return (struct sock_filter)BPF_STMT(spills[pick % 4], constant % SCRATCH_WORDS);
    case 6:
        return (struct sock_filter)BPF_STMT(BPF_JMP | BPF_JA, constant % steps_left / 4);
    default:
        return (struct sock_filter)BPF_JUMP(BPF_JMP | tests[pick % 4] | source, constant,
                                            random_below(random, steps_left), 0);
    }
}

/* It lets a process exit, and otherwise decides by one bit of what it has computed. */
static void make_random(struct filter *filter, uint64_t *random)
{
    struct sock_filter *next = filter->instructions;
    *next++ = (struct sock_filter)BPF_STMT(BPF_LD | BPF_ABS, 0);
    *next++ = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_exit_group, 0, 1);
    *next++ = (struct sock_filter)BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW);
    for (uint32_t word = 0; word < SCRATCH_WORDS; word++)
        *next++ = (struct sock_filter)BPF_STMT(BPF_ST, word);
    for (size_t left = STEPS; left > 0; left--)
        *next++ = random_step(random, left);
    *next++ = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JSET, 1U << random_below(random, 8), 0, 1);
    *next++ = (struct sock_filter)BPF_STMT(BPF_RET, SECCOMP_RET_ERRNO | EXDEV);
    *next++ = (struct sock_filter)BPF_STMT(BPF_LD | BPF_IMM, SECCOMP_RET_ALLOW);
    *next++ = (struct sock_filter)BPF_STMT(BPF_RET | BPF_A, 0);
    filter->program = (struct sock_fprog){next - filter->instructions, filter->instructions};
}

static void compare_with_kernel(void *filter)
{
    bool forbidden[MDN_CALL_COUNT];
    mdn_seccomp_judge(filter, forbidden);
    filter_install(filter, BEHIND_LIBC);
    for (size_t i = 0; i < COUNT(tried); i++) {
        const struct mdn_call_row *row = &mdn_call_rows[tried[i]];
        const int32_t *words = row->arguments;
        long result = raw_call(row->number, words[0], words[1], words[2], words[3], words[4]);
        if (forbidden[tried[i]] != (result == -EXDEV))
            _exit(1);
    }
}

static void filters_are_judged_as_the_kernel_does(void **state)
{
    static struct filter filter;
    uint64_t random = test_seed();
    filter_make(&filter, NULL, 0, 0, SECCOMP_RET_ALLOW);
    filter_install(&filter, BEHIND_LIBC);
    for (int i = 0; i < FILTERS; i++) {
        make_random(&filter, &random);
        require_success(run_in_child(compare_with_kernel, &filter));
    }
}

static void an_array_refuses_a_size_that_overflows(void **state)
{
    struct mdn_array array = {0};
    assert_false(mdn_array_reserve(&array, SIZE_MAX / 16 + 2, 16));
    assert_false(mdn_array_reserve(&array, SIZE_MAX, 1));
    assert_true(mdn_array_reserve(&array, 2, 16));
}

static void count_if_listed(struct mdn_range mapping, void *wanted)
{
    uintptr_t *address_and_count = wanted;
    address_and_count[1] += mdn_range_holds(mapping, address_and_count[0]);
}

static size_t times_listed(const void *address)
{
    uintptr_t address_and_count[2] = {(uintptr_t)address, 0};
    mdn_os_each_own_mapping(count_if_listed, address_and_count);
    return address_and_count[1];
}

static void *moving;

static void require_unlisted_during_mremap(int signal_number)
{
    _exit(times_listed(moving) != 0);
}

static void remap_into_a_trap(void *unused)
{
    static struct filter filter;
    moving = mdn_os_map(MIB);
    require(times_listed(moving) == 1);
    signal(SIGSYS, require_unlisted_during_mremap);
    filter_make(&filter, &(long){SYS_mremap}, 1, SECCOMP_RET_TRAP, SECCOMP_RET_ALLOW);
    filter_install(&filter, BEHIND_LIBC);
    mdn_os_remap(moving, MIB, 64 * MIB);
    abort();
}

/* Roots leave our mappings out, and the old range may be the program's as soon as it is free. */
static void a_mapping_is_forgotten_before_it_moves(void **state)
{
    require_success(run_in_child(remap_into_a_trap, NULL));
}

static void the_huge_page_size_is_the_kernels(void **state)
{
    strcpy(mdn_settings.system_root, SYSTEM_ROOT);
    assert_int_equal(mdn_os_huge_page_bytes(), 512 * MIB);
    strcpy(mdn_settings.system_root, "/nowhere");
    assert_int_equal(mdn_os_huge_page_bytes(), mdn_os_page_bytes() / 8 * mdn_os_page_bytes());
}

static void print_claim(void *key)
{
    memset((void *)getauxval(AT_RANDOM), *(int *)key, 16);
    fprintf(stderr, "%jx", (uintmax_t)mdn_os_claim_address_space().start);
    _exit(0);
}

/* Children of one process have the same stack addresses. */
static void the_heaps_place_does_not_follow_from_the_stacks(void **state)
{
    if (personality(0xffffffff) & ADDR_NO_RANDOMIZE)
        skip_because("addresses are not random");
    struct outcome first = run_in_child(print_claim, &(int){1});
    assert_string_not_equal(first.errors, run_in_child(print_claim, &(int){2}).errors);
    assert_string_equal(first.errors, run_in_child(print_claim, &(int){1}).errors);
}

static void ignore_signal(int signal)
{
}

/* As if a stop had found the thread at the call's instruction, with no signal blocked. */
static bool is_ended_by_signal(uint64_t call, uint64_t first, uint64_t second)
{
    ucontext_t context = {0};
    struct mdn_sleep sleep = {MDN_SLEEP_PENDING, {call, {first, second}, 0, 0}, &context, 0};
    mdn_os_end_idle_wait(&sleep);
    return sleep.state == MDN_SLEEP_NONE;
}

static void a_signal_during_a_stop_ends_only_a_call_that_would_wait(void **state)
{
    int ends[2], file = open("/proc/self/exe", O_RDONLY);
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGUSR1);
    require(pipe(ends) == 0 && file >= 0 && sigprocmask(SIG_BLOCK, &signals, NULL) == 0);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = ignore_signal}, NULL);
    assert_false(is_ended_by_signal(SYS_read, (uint64_t)ends[0], 0));
    require(raise(SIGUSR1) == 0);
    assert_true(is_ended_by_signal(SYS_read, (uint64_t)ends[0], 0));
    assert_true(is_ended_by_signal(SYS_futex, 0, MDN_FUTEX_WAIT_PRIVATE));
    assert_false(is_ended_by_signal(SYS_read, (uint64_t)file, 0));
    assert_false(is_ended_by_signal(SYS_write, (uint64_t)ends[1], 0));
    assert_false(is_ended_by_signal(SYS_futex, 0, MDN_FUTEX_WAKE_PRIVATE));
}

static void a_wait_times_out_amid_signals(void **state)
{
    enum { WAIT_MS = 50 };
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = ignore_signal}, NULL);
    require(setitimer(ITIMER_REAL, &(struct itimerval){{0, 1000}, {0, 1000}}, NULL) == 0);
    uint64_t start_ms = now_ms();
    assert_false(mdn_os_wait(&(uint32_t){0}, 0, WAIT_MS * MDN_NS_PER_MS));
    require_at_least(now_ms() - start_ms, WAIT_MS);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(filters_are_judged_as_the_kernel_does),
        cmocka_unit_test(an_array_refuses_a_size_that_overflows),
        cmocka_unit_test(a_mapping_is_forgotten_before_it_moves),
        cmocka_unit_test(a_signal_during_a_stop_ends_only_a_call_that_would_wait),
        cmocka_unit_test(a_wait_times_out_amid_signals),
        cmocka_unit_test(the_huge_page_size_is_the_kernels),
        cmocka_unit_test(the_heaps_place_does_not_follow_from_the_stacks),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
