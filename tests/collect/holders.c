/* Each place in which a program may keep its only pointer to a block from malloc. tests/safe runs
   these too, on blocks that the program has freed. */
#include <fcntl.h>
#include <mqueue.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/utsname.h>
#include <time.h>
#include <ucontext.h>
#include <unistd.h>

#ifdef ON_SAFE_MALLOC
#include "safe/safe_support.h"
#else
#include "collect_support.h"
#endif

/* Many blocks, so that stale copies of a few pointers cannot make a test pass. The size fills a
   cell exactly. */
enum { BLOCKS = 100, BLOCK_BYTES = 64 };

static uintptr_t hidden[BLOCKS];
static void (*holder)(size_t index, char *block);

static void make_blocks(void *unused)
{
    for (size_t i = 0; i < BLOCKS; i++) {
        char *block = malloc(BLOCK_BYTES);
        pattern_fill(block, BLOCK_BYTES, i);
        hidden[i] = hide(block);
        holder(i, block);
    }
#ifdef ON_SAFE_MALLOC
    for (size_t i = 0; i < BLOCKS; i++)
        free(reveal(hidden[i]));
#endif
}

static void give_blocks_to(void (*hold)(size_t index, char *block))
{
    holder = hold;
    call_and_scrub(make_blocks, NULL);
}

static size_t survivors(void)
{
#ifdef ON_SAFE_MALLOC
    return BLOCKS - count_reused(hidden, BLOCKS, BLOCK_BYTES);
#else
    size_t count = 0;
    collect_cleanly();
    for (size_t i = 0; i < BLOCKS; i++)
        count +=
            midden_gc_base(reveal(hidden[i])) && pattern_holds(reveal(hidden[i]), BLOCK_BYTES, i);
    return count;
#endif
}

#define require_all_kept() require_at_least(survivors(), BLOCKS)
#define require_most_reclaimed() require_at_most(survivors(), BLOCKS / 10)

static char **slots;
static size_t slot_stride = 1, pointer_offset;

static void hold_in_slot(size_t index, char *block)
{
    slots[index * slot_stride] = block + pointer_offset;
}

static void check_slots(void *memory)
{
    require(memory && memory != MAP_FAILED);
    slots = memory;
    give_blocks_to(hold_in_slot);
    require_all_kept();
    for (size_t i = 0; i < BLOCKS; i++)
        slots[i * slot_stride] = NULL;
    require_most_reclaimed();
}

static void *map(size_t bytes, int flags, int file)
{
    return mmap(NULL, bytes, PROT_READ | PROT_WRITE, flags | (file < 0 ? MAP_ANONYMOUS : 0), file,
                0);
}

static void another_block(void **state)
{
    check_slots(malloc(BLOCKS * sizeof *slots));
}

static void a_pointer_just_past_the_end(void **state)
{
    pointer_offset = BLOCK_BYTES;
    another_block(state);
}

static void the_program_break(void **state)
{
    check_slots(sbrk(64 * KIB));
}

static void a_private_mapping(void **state)
{
    check_slots(map(MIB, MAP_PRIVATE, -1));
}

/* Most of it lies past the file's end, where a read would raise SIGBUS. */
static void a_mapped_file(void **state)
{
    FILE *file = tmpfile();
    require(file && ftruncate(fileno(file), 4096) == 0);
    check_slots(map(MIB, MAP_PRIVATE, fileno(file)));
    check_slots(map(MIB, MAP_SHARED, fileno(file)));
}

static void huge_sparse_mappings_stay_sparse(void **state)
{
    slot_stride = GIB / BLOCKS / sizeof *slots;
    size_t page_tables = proc_field("/proc/self/status", "VmPTE");
    for (int shared = 0; shared < 2; shared++) {
        void *memory = map(GIB, MAP_NORESERVE | (shared ? MAP_SHARED : MAP_PRIVATE), -1);
        if (memory == MAP_FAILED)
            skip_because("the kernel will not overcommit");
        madvise(memory, GIB, MADV_NOHUGEPAGE);
        check_slots(memory);
        require_at_most(resident_bytes(), 64 * MIB);
        require_at_most(proc_field("/proc/self/status", "VmPTE"), page_tables + GIB / 1024);
        munmap(memory, GIB);
    }
}

static void a_huge_sparse_block_stays_sparse(void **state)
{
    slot_stride = GIB / BLOCKS / sizeof *slots;
    void *block = malloc(GIB);
    if (!block)
        skip_because("the kernel will not overcommit");
    check_slots(block);
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    require_at_most(usage.ru_minflt, 10000);
    free(block);
}

/* A process that has changed its user is not dumpable, and its files in /proc belong to root. */
static void a_sparse_mapping_stays_sparse_with_no_pagemap(void **state)
{
    if (getuid() == 0 ? setuid(65534) : prctl(PR_SET_DUMPABLE, 0))
        skip_because("this process cannot give up its pagemap");
    assert_null(fopen("/proc/thread-self/pagemap", "r"));
    slot_stride = GIB / BLOCKS / sizeof *slots;
    void *memory = map(GIB, MAP_NORESERVE | MAP_PRIVATE, -1);
    if (memory == MAP_FAILED)
        skip_because("the kernel will not overcommit");
    madvise(memory, GIB, MADV_NOHUGEPAGE);
    check_slots(memory);
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    if (!proc_field("/proc/self/status", "VmSwap"))
        require_at_most(usage.ru_minflt, 10000);
}

static void check_kept_in_child(void *unused)
{
    require_all_kept();
}

/* A child starts with none of a shared mapping's pages in its tables. */
static void a_shared_mapping_after_fork(void **state)
{
    slots = map(MIB, MAP_SHARED, -1);
    give_blocks_to(hold_in_slot);
    require_success(run_in_child(check_kept_in_child, NULL));
}

static void a_mapping_made_read_only(void **state)
{
    slots = map(MIB, MAP_PRIVATE, -1);
    give_blocks_to(hold_in_slot);
    require(mprotect(slots, MIB, PROT_READ) == 0);
    require_all_kept();
    munmap(slots, MIB);
    require_most_reclaimed();
}

/* As fiber libraries make their stacks. */
static void a_block_with_a_guard_page(void **state)
{
    size_t page_bytes = (size_t)getpagesize();
    for (size_t pages = 2; pages <= 128; pages *= 8) {
        char *block = aligned_alloc(page_bytes, pages * page_bytes);
        require(block && mprotect(block, page_bytes, PROT_NONE) == 0);
        check_slots(block + page_bytes);
        require(mprotect(block, page_bytes, PROT_READ | PROT_WRITE) == 0);
        free(block);
    }
}

enum { GUARD_INSTALL = 102, GUARD_REMOVE = 103 };

static int advise_by_number(void *start, size_t bytes, int advice)
{
    return (int)syscall(SYS_madvise, start, bytes, advice);
}

static void check_beyond_guard(char *memory, int (*advise)(void *, size_t, int))
{
    size_t page_bytes = (size_t)getpagesize();
    if (advise(memory, page_bytes, GUARD_INSTALL) != 0)
        skip_because("this kernel has no guard regions");
    check_slots(memory + page_bytes);
    require(advise(memory, page_bytes, GUARD_REMOVE) == 0);
}

static void check_guarded_blocks(int (*advise)(void *, size_t, int))
{
    size_t page_bytes = (size_t)getpagesize();
    for (size_t pages = 2; pages <= 1024; pages *= 8) {
        char *block = aligned_alloc(page_bytes, pages * page_bytes);
        check_beyond_guard(block, advise);
        free(block);
    }
}

static void a_block_with_a_guard_region(void **state)
{
    check_guarded_blocks(madvise);
}

static _Alignas(64 * KIB) char static_stack[128 * KIB];

static void guard_regions_that_only_the_kernel_knows_of(void **state)
{
    struct utsname system;
    require(uname(&system) == 0);
    if (strverscmp(system.release, "6.15") < 0)
        skip_because("this kernel does not list guard regions");
    check_guarded_blocks(advise_by_number);
    check_beyond_guard(static_stack, madvise);
}

static void a_static_array_with_a_guard_page(void **state)
{
    require(mprotect(static_stack, 64 * KIB, PROT_NONE) == 0);
    check_slots(static_stack + 64 * KIB);
}

static void *map_above(const void *block, size_t distance)
{
    void *place = (void *)(((uintptr_t)block + distance) & -MIB);
    void *memory = mmap(place, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    require(memory == place);
    return memory;
}

static void mappings_in_the_heaps_way(void **state)
{
    void *block = malloc(8), *near = map_above(block, 64 * MIB);
    check_slots(map_above(block, 64 * GIB));
    check_slots(near);
    void *beyond = malloc(128 * MIB);
    require(beyond > near);
    check_slots(near);
    free(beyond);
}

static void thread_locals(void **state)
{
    static __thread char *locals[BLOCKS];
    check_slots(locals);
}

static pthread_key_t keys[BLOCKS];

static void hold_in_key(size_t index, char *block)
{
    require(pthread_key_create(&keys[index], NULL) == 0);
    require(pthread_setspecific(keys[index], block) == 0);
}

static void pthread_keys(void **state)
{
    give_blocks_to(hold_in_key);
    require_all_kept();
    for (size_t i = 0; i < BLOCKS; i++)
        pthread_setspecific(keys[i], NULL);
    require_most_reclaimed();
}

static pthread_t threads[BLOCKS];

static void *give_back(void *block)
{
    return block;
}

static void hold_in_thread(size_t index, char *block)
{
    threads[index] = start_thread(give_back, block);
}

static void threads_not_yet_joined(void **state)
{
    give_blocks_to(hold_in_thread);
    require_all_kept();
    for (size_t i = 0; i < BLOCKS; i++)
        require(join_thread(threads[i]) == reveal(hidden[i]));
}

static int epoll;

static void hold_in_epoll(size_t index, char *block)
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = block};
    require(epoll_ctl(epoll, EPOLL_CTL_ADD, eventfd(0, 0), &event) == 0);
}

static void epoll_registrations(void **state)
{
    epoll = epoll_create1(0);
    give_blocks_to(hold_in_epoll);
    require_all_kept();
    close(epoll);
    require_most_reclaimed();
}

static timer_t timers[BLOCKS];

static void hold_in_timer(size_t index, char *block)
{
    struct sigevent event = {.sigev_signo = SIGALRM, .sigev_value.sival_ptr = block};
    require(timer_create(CLOCK_MONOTONIC, &event, &timers[index]) == 0);
}

static void posix_timers(void **state)
{
    if (access("/proc/self/timers", R_OK) != 0)
        skip_because("this kernel does not list timers");
    give_blocks_to(hold_in_timer);
    require_all_kept();
    for (size_t i = 0; i < BLOCKS; i++)
        timer_delete(timers[i]);
    require_most_reclaimed();
}

#ifndef ON_SAFE_MALLOC
static mqd_t queue;
static sem_t notified;

static void check_value(union sigval value)
{
    pthread_attr_t attributes;
    size_t guard_bytes;
    require(pthread_getattr_np(pthread_self(), &attributes) == 0);
    require(pthread_attr_getguardsize(&attributes, &guard_bytes) == 0 && guard_bytes == 128 * KIB);
    require(pattern_holds(value.sival_ptr, BLOCK_BYTES, 1));
    sem_post(&notified);
}

static void ask_for_notice(void *unused)
{
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setguardsize(&attributes, 128 * KIB);
    struct sigevent event = {.sigev_notify = SIGEV_THREAD,
                             .sigev_value.sival_ptr = patterned(BLOCK_BYTES, 1),
                             .sigev_notify_function = check_value,
                             .sigev_notify_attributes = &attributes};
    require(mq_notify(queue, &event) == 0);
}

static void a_message_queues_notice(void **state)
{
    char name[40], byte;
    snprintf(name, sizeof name, "/midden-test-%d", getpid());
    queue =
        mq_open(name, O_CREAT | O_RDWR, 0600, &(struct mq_attr){.mq_maxmsg = 1, .mq_msgsize = 1});
    if (queue == (mqd_t)-1)
        skip_because("there are no message queues");
    mq_unlink(name);
    sem_init(&notified, 0, 0);
    alarm(60);
    for (int round = 0; round < 5; round++) {
        call_and_scrub(ask_for_notice, NULL);
        collect_cleanly();
        for (size_t i = 0; i < 4000; i++)
            patterned(i % 2 ? BLOCK_BYTES : sizeof(pthread_attr_t), 2);
        require(mq_send(queue, "x", 1, 0) == 0);
        while (sem_wait(&notified) != 0)
            continue;
        require(mq_receive(queue, &byte, 1, NULL) == 1);
    }
}
#endif

static void install_signal_stack(void *unused)
{
    stack_t stack = {.ss_sp = malloc(256 * KIB), .ss_size = 256 * KIB};
    require(sigaltstack(&stack, NULL) == 0);
    slots = stack.ss_sp;
    give_blocks_to(hold_in_slot);
    slots = NULL;
}

static void a_signal_stack(void **state)
{
    call_and_scrub(install_signal_stack, NULL);
    require_all_kept();
}

static ucontext_t native, fiber;

static void collect_on_fiber(void)
{
    require_all_kept();
}

static NOINLINE void hold_and_switch(void)
{
    char *held[BLOCKS];
    slots = held;
    give_blocks_to(hold_in_slot);
    require(swapcontext(&native, &fiber) == 0);
    slots = NULL;
}

/* The frame that holds them is then below the stack pointer. */
static void a_frame_under_a_fiber_on_the_same_stack(void **state)
{
    char stack[128 * KIB];
    require(getcontext(&fiber) == 0);
    fiber.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
    fiber.uc_link = &native;
    makecontext(&fiber, collect_on_fiber, 0);
    hold_and_switch();
}

static void hold_nowhere(size_t index, char *block)
{
}

static void collect_with_no_descriptors(void *unused)
{
    struct rlimit limit, none;
    require(getrlimit(RLIMIT_NOFILE, &limit) == 0);
    none = (struct rlimit){0, limit.rlim_max};
    give_blocks_to(hold_nowhere);
    require(setrlimit(RLIMIT_NOFILE, &none) == 0);
    require_all_kept();
    require(setrlimit(RLIMIT_NOFILE, &limit) == 0);
    require_most_reclaimed();
}

static void nothing_is_reclaimed_while_proc_cannot_be_read(void **state)
{
    struct outcome outcome = run_in_child(collect_with_no_descriptors, NULL);
    require_success(outcome);
    require(has_message(outcome.errors, "cannot read this process's mappings"));
}

static void *check_after_main(void *main_thread)
{
    join_thread(*(pthread_t *)main_thread);
    a_private_mapping(NULL);
    epoll_registrations(NULL);
    _exit(0);
}

static void end_main_thread(void *unused)
{
    static pthread_t main_thread;
    main_thread = pthread_self();
    start_thread(check_after_main, &main_thread);
    pthread_exit(NULL);
}

static void holders_count_after_the_main_thread_ends(void **state)
{
    require_success(run_in_child(end_main_thread, NULL));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(another_block),
        cmocka_unit_test(a_pointer_just_past_the_end),
        cmocka_unit_test(the_program_break),
        cmocka_unit_test(a_private_mapping),
        cmocka_unit_test(a_mapped_file),
        cmocka_unit_test(huge_sparse_mappings_stay_sparse),
        cmocka_unit_test(a_huge_sparse_block_stays_sparse),
        cmocka_unit_test(a_sparse_mapping_stays_sparse_with_no_pagemap),
        cmocka_unit_test(a_shared_mapping_after_fork),
        cmocka_unit_test(a_mapping_made_read_only),
        cmocka_unit_test(a_block_with_a_guard_page),
        cmocka_unit_test(a_block_with_a_guard_region),
        cmocka_unit_test(guard_regions_that_only_the_kernel_knows_of),
        cmocka_unit_test(a_static_array_with_a_guard_page),
        cmocka_unit_test(mappings_in_the_heaps_way),
        cmocka_unit_test(thread_locals),
        cmocka_unit_test(pthread_keys),
        cmocka_unit_test(threads_not_yet_joined),
        cmocka_unit_test(epoll_registrations),
        cmocka_unit_test(posix_timers),
#ifndef ON_SAFE_MALLOC
        cmocka_unit_test(a_message_queues_notice),
#endif
        cmocka_unit_test(a_signal_stack),
        cmocka_unit_test(a_frame_under_a_fiber_on_the_same_stack),
        cmocka_unit_test(nothing_is_reclaimed_while_proc_cannot_be_read),
        cmocka_unit_test(holders_count_after_the_main_thread_ends),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
