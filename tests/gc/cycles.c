/* What is written behind a cycle's marker is never lost, whoever writes it.

   Each test goes through a cycle step by step. Before every step it hides a new witness in a block
   that is marked early, on a page of its own. The last of them is seen only by the collection's own
   scan of the written pages. */
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <ucontext.h>

#include "gc/tracking.h"
#include "gc/witness.h"

enum { MOST_STEPS = 400, CONTROL = MOST_STEPS, LEAST_STEPS = 6, SECTOR_BYTES = 4096 };

static char *volatile holder;
static struct tree *volatile ballast;
static void (*write_pointer)(void **slot, void *pointer);
static size_t page_bytes, placed;

static void **slot_of(size_t number)
{
    return (void **)(holder + number * page_bytes);
}

static void place(void *number)
{
    write_pointer(slot_of((size_t)number), witness_new((size_t)number));
}

static void hide_witness(size_t step)
{
    if (step < MOST_STEPS)
        call_and_scrub(place, (void *)placed++);
    else
        midden_gc_step(1000000);
}

static void set_up(void)
{
    page_bytes = (size_t)sysconf(_SC_PAGESIZE);
    holder = gc_alloc(MOST_STEPS * page_bytes);
    require((uintptr_t)holder % page_bytes == 0);
    ballast = tree_new(12);
}

/* The control shows that the collection did reclaim. */
static size_t hide_through_cycle(void (*writer)(void **slot, void *pointer),
                                 void (*before_step)(size_t step))
{
    static void *volatile lost;
    write_pointer = writer;
    witness_place((void *)&lost, CONTROL);
    lost = NULL;
    size_t steps = step_through_cycle(before_step);
    require(witnesses_alive(0, placed) == placed);
    require(witnesses_alive(CONTROL, 1) == 0);
    tree_check(ballast, 12);
    return steps;
}

static void survives(void (*writer)(void **slot, void *pointer))
{
    skip_without_tracking();
    set_up();
    require_at_least(hide_through_cycle(writer, hide_witness), LEAST_STEPS);
}

static void by_store(void **slot, void *pointer)
{
    *slot = pointer;
}

static void a_store_behind_the_marker(void **state)
{
    survives(by_store);
}

static int ends[2];

static void by_read(void **slot, void *pointer)
{
    require(write(ends[1], &pointer, sizeof pointer) == sizeof pointer);
    require(read(ends[0], slot, sizeof pointer) == sizeof pointer);
}

static void by_recvmsg(void **slot, void *pointer)
{
    struct msghdr message = {.msg_iov = &(struct iovec){slot, sizeof pointer}, .msg_iovlen = 1};
    require(write(ends[1], &pointer, sizeof pointer) == sizeof pointer);
    require(recvmsg(ends[0], &message, 0) == sizeof pointer);
}

static void a_read_from_a_pipe(void **state)
{
    require(pipe(ends) == 0);
    survives(by_read);
}

static void a_message_from_a_socket(void **state)
{
    require(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0);
    survives(by_recvmsg);
}

static void by_direct_read(void **slot, void *pointer)
{
    void **sector = aligned_alloc(SECTOR_BYTES, SECTOR_BYTES);
    *(void **)memset(sector, 0, SECTOR_BYTES) = pointer;
    require(pwrite(ends[0], sector, SECTOR_BYTES, 0) == SECTOR_BYTES);
    require(pread(ends[0], slot, SECTOR_BYTES, 0) == SECTOR_BYTES);
    free(sector);
}

static void direct_input(void **state)
{
    if ((ends[0] = open(BUILD_FOLDER, O_TMPFILE | O_RDWR | O_DIRECT, 0600)) < 0)
        skip_because("this file system has no direct I/O");
    survives(by_direct_read);
}

static void after_discarding(void **slot, void *pointer)
{
    require(madvise(slot, page_bytes, MADV_DONTNEED) == 0);
    *slot = pointer;
}

static void a_page_that_was_discarded(void **state)
{
    survives(after_discarding);
}

static void by_moving_a_page(void **slot, void *pointer)
{
    void **page =
        mmap(NULL, page_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    *page = pointer;
    require(mremap(page, page_bytes, page_bytes, MREMAP_MAYMOVE | MREMAP_FIXED, slot) == slot);
}

static void a_page_that_was_moved_in(void **state)
{
    survives(by_moving_a_page);
}

static void close_descriptors(void)
{
    for (int descriptor = STDERR_FILENO + 1; descriptor < 100; descriptor++)
        close(descriptor);
}

static size_t closing_step;

/* Their numbers go to files of the program's, which must stay open. */
static void close_and_hide(size_t step)
{
    enum { LAST_REUSED = 62 };
    if (step == closing_step) {
        close_descriptors();
        while (dup(STDERR_FILENO) < LAST_REUSED)
            continue;
    }
    hide_witness(step);
    for (int number = 0; step >= closing_step && number <= LAST_REUSED; number++)
        require(number <= STDERR_FILENO || fcntl(number, F_GETFD) == 0);
}

static void close_at_one_step(void *unused)
{
    (void)unused;
    set_up();
    require_at_least(hide_through_cycle(by_store, close_and_hide), LEAST_STEPS);
    if (closing_step >= placed)
        fputs("past the end", stderr);
}

static void a_program_that_closes_our_descriptors(void **state)
{
    skip_without_tracking();
    for (struct outcome outcome = {0}; !outcome.errors[0]; closing_step += 1 + closing_step / 8)
        require_success(outcome = run_in_child(close_at_one_step, NULL));
}

static void close_before_each_write(void **slot, void *pointer)
{
    close_descriptors();
    *slot = pointer;
}

static void a_program_that_keeps_closing_them(void **state)
{
    skip_without_tracking();
    set_up();
    hide_through_cycle(close_before_each_write, hide_witness);
}

/* The child finishes the cycle too, and must neither miss its own writes nor hide its parent's. */
static void fork_and_hide(size_t step)
{
    static bool is_child;
    hide_witness(step);
    if (is_child || step % 4 || step > 40)
        return;
    pid_t child = fork();
    if (child) {
        require_clean_exit(child);
        return;
    }
    is_child = true;
    for (uint64_t before = collections_so_far(); collections_so_far() == before; step++) {
        hide_witness(step + 1);
        require(midden_gc_step(1) || collections_so_far() != before);
    }
    _exit(witnesses_alive(0, placed) != placed);
}

static void a_fork_in_the_middle(void **state)
{
    skip_without_tracking();
    set_up();
    require_at_least(hide_through_cycle(by_store, fork_and_hide), LEAST_STEPS);
}

static void *place_and_end(void *number)
{
    call_and_scrub(place, number);
    return NULL;
}

static void *sleep_briefly(void *unused)
{
    sleep_ms(1);
    return unused;
}

static void *place_after_blocking(void *number)
{
    gc_call_blocking(sleep_briefly, NULL);
    return place_and_end(number);
}

/* Each thread is started before one step and joined after it. */
static void hide_from_threads(size_t step)
{
    static pthread_t thread;
    static bool is_running;
    if (is_running)
        join_thread(thread);
    if ((is_running = step < MOST_STEPS / 4))
        thread = start_thread(step % 2 ? place_and_end : place_after_blocking, (void *)step);
    placed = step < MOST_STEPS / 4 ? step : MOST_STEPS / 4;
}

static void threads_that_start_and_block(void **state)
{
    skip_without_tracking();
    set_up();
    require_at_least(hide_through_cycle(by_store, hide_from_threads), LEAST_STEPS);
}

static ucontext_t caller, *fiber;

static void hoard(void)
{
    void *held[MOST_STEPS];
    for (;;) {
        witness_place(&held[placed], placed);
        placed++;
        swapcontext(fiber, &caller);
        opaque(held);
    }
}

static void hide_on_fiber(size_t step)
{
    if (step < MOST_STEPS)
        swapcontext(&caller, fiber);
}

static void a_fiber_whose_stack_is_a_block(void **state)
{
    enum { STACK_BYTES = 512 * 1024 };
    skip_without_tracking();
    set_up();
    require(getcontext(fiber = gc_alloc(sizeof *fiber)) == 0);
    fiber->uc_stack = (stack_t){.ss_sp = gc_alloc(STACK_BYTES), .ss_size = STACK_BYTES};
    makecontext(fiber, hoard, 0);
    require_at_least(hide_through_cycle(NULL, hide_on_fiber), LEAST_STEPS);
}

/* The layouts are those of io_uring_setup(2) and io_uring_enter(2). */
static struct {
    int file;
    uint32_t parameters[30], *rings;
    struct {
        uint8_t operation, flags;
        uint16_t priority;
        int32_t file;
        uint64_t offset, address, bytes, rest[4];
    } * entry;
} ring;

static void by_fixed_read(void **slot, void *pointer)
{
    enum { ENTER = 426, READ_FIXED = 4, GET_EVENTS = 1, SQ_TAIL = 11, CQ_HEAD = 20 };
    require(write(ends[1], &pointer, sizeof pointer) == sizeof pointer);
    *ring.entry = (__typeof__(*ring.entry)){READ_FIXED, .file = ends[0], .offset = UINT64_MAX,
                                            .address = (uintptr_t)slot, .bytes = sizeof pointer};
    ring.rings[ring.parameters[SQ_TAIL] / sizeof *ring.rings]++;
    require(syscall(ENTER, ring.file, 1, 1, GET_EVENTS, NULL, 0) == 1 && *slot == pointer);
    ring.rings[ring.parameters[CQ_HEAD] / sizeof *ring.rings]++;
}

static void open_ring(void)
{
    enum { SETUP = 425, REGISTER = 427, BUFFERS = 0, ENTRIES_OFFSET = 0x10000000 };
    struct iovec buffer = {holder, MOST_STEPS * page_bytes};
    if ((ring.file = (int)syscall(SETUP, 1, ring.parameters)) < 0 ||
        syscall(REGISTER, ring.file, BUFFERS, &buffer, 1) != 0)
        skip_because("io_uring is not available");
    ring.rings = mmap(NULL, page_bytes, PROT_READ | PROT_WRITE, MAP_SHARED, ring.file, 0);
    ring.entry =
        mmap(NULL, page_bytes, PROT_READ | PROT_WRITE, MAP_SHARED, ring.file, ENTRIES_OFFSET);
    require(pipe(ends) == 0);
}

static void a_registered_buffer(void **state)
{
    skip_without_tracking();
    set_up();
    open_ring();
    hide_through_cycle(by_fixed_read, hide_witness);
    require(placed);
}

static void open_ring_late(size_t step)
{
    if (step == LEAST_STEPS) {
        open_ring();
        write_pointer = by_fixed_read;
    }
    hide_witness(step);
}

static void a_buffer_that_is_registered_during_the_cycle(void **state)
{
    skip_without_tracking();
    set_up();
    require_at_least(hide_through_cycle(by_store, open_ring_late), LEAST_STEPS + 1);
}

static void hide_in_uncollectable(void **slot, void *pointer)
{
    (void)slot;
    *(void *volatile *)midden_gc_alloc_uncollectable(sizeof pointer) = pointer;
}

static void a_new_uncollectable_block(void **state)
{
    survives(hide_in_uncollectable);
}

static size_t finalized;

static void count_finalized(void *block, void *data)
{
    (void)block;
    (void)data;
    finalized++;
}

static void make_finalizable(void *count)
{
    for (size_t i = 0; i < (size_t)count; i++)
        gc_set_finalizer(gc_alloc(32), count_finalized, NULL);
}

static void do_nothing(size_t step)
{
    (void)step;
}

static void finalizers_run_once_after_a_cycle(void **state)
{
    skip_without_tracking();
    set_up();
    call_and_scrub(make_finalizable, (void *)1000);
    require_at_least(step_through_cycle(do_nothing), LEAST_STEPS);
    require_at_least(finalized, 990);
    step_through_cycle(do_nothing);
    require_at_most(finalized, 1000);
}

/* A request for a collection is not served with marks that are out of date. */
static void a_request_in_a_cycle_finds_all_garbage(void **state)
{
    skip_without_tracking();
    set_up();
    midden_gc_set_automatic(0);
    witness_place(slot_of(0), 0);
    uint64_t before = collections_so_far();
    midden_gc_start_cycle();
    for (size_t step = 0; step < LEAST_STEPS; step++)
        midden_gc_step(1);
    require(collections_so_far() == before && midden_gc_check_heap() == 0);
    *slot_of(0) = NULL;
    gc_collect();
    require(witnesses_alive(0, 1) == 0 && midden_gc_check_heap() == 0);
}

static void child_outruns_the_marker(void **state)
{
    enum { TREES = 32, HEIGHT = 13 };
    struct tree **trees = gc_alloc(TREES * sizeof *trees);
    size_t live_bytes = TREES * (2 << HEIGHT) * (size_t)32;
    for (size_t i = 0; i < 8 * TREES; i++) {
        trees[i % TREES] = tree_new(HEIGHT);
        opaque(gc_alloc_pointer_free(i % 2 ? MIB : 4 * MIB));
    }
    require_at_most(gc_stats().peak_heap_bytes, 4 * live_bytes + 8 * MIB); /* of 770 MiB in all */
    require_at_least(gc_stats().pauses, 5 * gc_stats().collections);
    for (size_t i = 0; i < TREES; i++)
        tree_check(trees[i], HEIGHT);
}

static void the_heap_stays_bounded(void **state)
{
    skip_without_tracking();
    require_success(run_again("child_outruns_the_marker", "MIDDEN_GC_PAUSE_MS=0.2", NULL));
}

static void child_is_refused_tracking(void **state)
{
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_userfaultfd, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    require(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
            prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
                  &(struct sock_fprog){COUNT(filter), filter}) == 0);
    ballast = tree_new(15);
    churn(32 * MIB);
    tree_check(ballast, 15);
    require_at_least(collections_so_far(), 3);
    exit(0);
}

static void a_refusal_is_said_once_and_counted(void **state)
{
    static const char message[] = "the pause target cannot be kept: userfaultfd is not allowed";
    skip_without_tracking();
    struct outcome outcome =
        run_again("child_is_refused_tracking", "MIDDEN_GC_PAUSE_MS=0.01", "MIDDEN_STATS=1", NULL);
    require_success(outcome);
    require(has_message(outcome.errors, message));
    require(!strstr(strstr(outcome.errors, message) + 1, message));
    require(has_message(outcome.errors, "collections in one pause, against the target"));
}

static bool has_userfaultfd(void)
{
    char target[64] = "";
    return readlink("/proc/self/fd/60", target, sizeof target - 1) > 0 &&
           strstr(target, "userfaultfd");
}

static void nothing_is_tracked_unless_asked(void **state)
{
    skip_without_tracking();
    ballast = tree_new(16);
    churn(32 * MIB);
    require(collections_so_far() && !has_userfaultfd());
    step_through_cycle(do_nothing);
    require(has_userfaultfd());
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_store_behind_the_marker),
        cmocka_unit_test(a_read_from_a_pipe),
        cmocka_unit_test(a_message_from_a_socket),
        cmocka_unit_test(direct_input),
        cmocka_unit_test(a_page_that_was_discarded),
        cmocka_unit_test(a_page_that_was_moved_in),
        cmocka_unit_test(a_program_that_closes_our_descriptors),
        cmocka_unit_test(a_program_that_keeps_closing_them),
        cmocka_unit_test(a_fork_in_the_middle),
        cmocka_unit_test(threads_that_start_and_block),
        cmocka_unit_test(a_fiber_whose_stack_is_a_block),
        cmocka_unit_test(a_registered_buffer),
        cmocka_unit_test(a_buffer_that_is_registered_during_the_cycle),
        cmocka_unit_test(a_new_uncollectable_block),
        cmocka_unit_test(finalizers_run_once_after_a_cycle),
        cmocka_unit_test(a_request_in_a_cycle_finds_all_garbage),
        cmocka_unit_test(the_heap_stays_bounded),
        cmocka_unit_test(child_outruns_the_marker),
        cmocka_unit_test(a_refusal_is_said_once_and_counted),
        cmocka_unit_test(child_is_refused_tracking),
        cmocka_unit_test(nothing_is_tracked_unless_asked),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
