/* The main of a student's program. It runs the trial that the board describes, with the command's
   own checks and timing, and posts the result. */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>
#include <unwind.h>

#include "cli/analysis/replay/lab/subject.h"
#include "cli/common/memory.h"

#define OPTIONAL __attribute__((weak))

/* The CS:APP lab. The command tells from the source whether mm_init gives a bool or an int. */
OPTIONAL int mm_init(void);
OPTIONAL void *mm_malloc(size_t bytes), *mm_realloc(void *block, size_t bytes),
    mm_free(void *block);
OPTIONAL extern const char team;

/* CS107. Early editions' myinit has no parameters, and so ignores these. */
OPTIONAL bool myinit(void *segment, size_t bytes), validate_heap(void);
OPTIONAL void *mymalloc(size_t bytes), *myrealloc(void *block, size_t bytes), myfree(void *block);

/* MIT's 6.172. */
OPTIONAL int my_init(void);
OPTIONAL void *my_malloc(size_t bytes), *my_realloc(void *block, size_t bytes),
    my_free(void *block);

static struct mdn_lab_board *board;

static bool init_mm(void)
{
#ifdef MDN_LAB_INIT_GIVES_BOOL
    return ((bool (*)(void))(void (*)(void))mm_init)();
#else
    return mm_init() != -1;
#endif
}

static bool init_segment(void)
{
    return myinit(mdn_course_heap.start, mdn_course_heap.limit_bytes);
}

static bool init_mit(void)
{
    return my_init() != -1;
}

static _Noreturn void give_up(const char *cause)
{
    snprintf(board->fault, sizeof board->fault, "%s", cause);
    _exit(EXIT_FAILURE);
}

static struct mdn_student find_functions(void)
{
    if (mm_init && mm_malloc && mm_free)
        return (struct mdn_student){board, init_mm, mm_malloc, mm_realloc, .free = mm_free};
    if (myinit && mymalloc && myfree)
        return (struct mdn_student){board,         init_segment, mymalloc, myrealloc,
                                    validate_heap, myfree,       NULL,     true};
    if (my_init && my_malloc && my_free)
        return (struct mdn_student){board, init_mit, my_malloc, my_realloc, .free = my_free};
    give_up("it must define mm_init, mm_malloc and mm_free, or myinit, mymalloc and myfree");
}

/* What the checks and the timing need of the command. */

void mdn_out_of_memory(void)
{
    board->stage = MDN_LAB_LOADING;
    give_up("there is no memory to run it in");
}

void *mdn_zeroed(size_t count, size_t item_bytes)
{
    return mdn_needed(calloc(count + 1, item_bytes));
}

void mdn_progress_show(const struct mdn_trial *trial, const char *activity, size_t done)
{
    (void)trial, (void)activity, (void)done; /* the command reads the board */
}

static _Unwind_Reason_Code post_frame(struct _Unwind_Context *context, void *count)
{
    int is_exact, *posted = count;
    uintptr_t address = _Unwind_GetIPInfo(context, &is_exact);
    /* A return address may belong to the next line. */
    board->frames[(*posted)++] = address - !is_exact;
    return *posted < MDN_BOARD_FRAMES ? _URC_NO_REASON : _URC_END_OF_STACK;
}

/* The command sends SIGXCPU to a program that hangs. */
static void post_frames_and_die(int number, siginfo_t *info, void *context)
{
    (void)context;
    int count = 0;
    board->fault_address = (uintptr_t)info->si_addr;
    _Unwind_Backtrace(post_frame, &count);
    raise(number);
}

static void catch_fatal_signals(void)
{
    static char stack[1 << 17];
    static const int numbers[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGABRT, SIGTRAP, SIGXCPU};
    sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL);
    struct sigaction action = {.sa_sigaction = post_frames_and_die,
                               .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_RESETHAND | SA_NODEFER};
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        sigaction(numbers[i], &action, NULL);
}

static void *map_shared(uint64_t offset, uint64_t bytes, int protection)
{
    void *start =
        mmap(NULL, (size_t)bytes + 1, protection, MAP_SHARED, MDN_BOARD_DESCRIPTOR, (off_t)offset);
    if (start == MAP_FAILED && !board)
        _exit(EXIT_FAILURE);
    return mdn_needed(start == MAP_FAILED ? NULL : start);
}

/* CMU's memlib maps its heap at 32 GiB, and allocators that keep 32-bit offsets count on that. One
   page before the heap can be read, as where memlib takes it from malloc. */
static void map_heap(void)
{
    bool is_low = board->wants_low_heap || sizeof(void *) == 4;
    uint64_t address = is_low ? 0x50000000 : 0x800000000, most_low_bytes = 0x30000000;
    if (is_low && board->heap_bytes > most_low_bytes)
        board->heap_bytes = most_low_bytes;
    for (; board->heap_bytes; board->heap_bytes /= 2) {
        char *start = mmap((char *)(uintptr_t)address - MDN_BOARD_PAGE_BYTES,
                           (size_t)board->heap_bytes + MDN_BOARD_PAGE_BYTES, PROT_READ | PROT_WRITE,
                           MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
        if (start != MAP_FAILED) {
            mprotect(start, MDN_BOARD_PAGE_BYTES, PROT_READ);
            mdn_course_heap.start = start + MDN_BOARD_PAGE_BYTES;
            mdn_course_heap.limit_bytes = (size_t)board->heap_bytes;
            /* Under a limit on addresses, the checks need some too. */
            void *spare = mmap(NULL, mdn_course_heap.limit_bytes / 8 + 1, PROT_READ | PROT_WRITE,
                               MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
            if (spare != MAP_FAILED && munmap(spare, mdn_course_heap.limit_bytes / 8 + 1) == 0)
                return;
            munmap(start, mdn_course_heap.limit_bytes + MDN_BOARD_PAGE_BYTES);
        }
    }
    mdn_out_of_memory();
}

static void post_result(const struct mdn_trial *trial)
{
    board->outcome = trial->outcome;
    board->fault_request = trial->fault_request;
    board->other_request = trial->other_request;
    board->requests_done = trial->requests_done;
    board->peak_heap_bytes = trial->peak_heap_bytes;
    board->slowest_ns = trial->slowest_ns;
    board->slowest_request = trial->slowest_request;
    board->ns_per_request = trial->ns_per_request;
    snprintf(board->fault, sizeof board->fault, "%s%s", trial->fault ? trial->fault : "",
             trial->fault && board->stage == MDN_LAB_TIMING ? MDN_LAB_IN_LATER_RUN : "");
    board->stage = MDN_LAB_DONE;
}

int main(void)
{
    board = map_shared(0, sizeof *board, PROT_READ | PROT_WRITE);
    board->has_team = &team != NULL;
    struct mdn_student lab = find_functions();
    struct mdn_alloc_trace trace = {
        .requests = map_shared(MDN_BOARD_PAGE_BYTES,
                               board->request_count * sizeof(struct mdn_request), PROT_READ),
        .request_count = (size_t)board->request_count,
        .slot_count = (size_t)board->slot_count,
        .peak_step = (size_t)board->peak_step,
    };
    struct mdn_policy policy = {.student = &lab, .options.alignment = board->alignment};
    struct mdn_trial trial = {
        .trace = &trace,
        .policy = &policy,
        .budget_seconds = board->budget_seconds,
        .placements = map_shared(mdn_board_placements_offset(board->request_count),
                                 board->placement_count * sizeof(struct mdn_placement),
                                 PROT_READ | PROT_WRITE),
        .placement_count = (size_t)board->placement_count,
    };
    if (!lab.realloc)
        lab.sizes = mdn_zeroed(trace.slot_count, sizeof *lab.sizes);
    map_heap();
    trial.buffer = mdn_course_heap.start;
    trial.buffer_bytes = mdn_course_heap.limit_bytes;
    catch_fatal_signals();
    setvbuf(stdout, NULL, _IOLBF, 0);

    board->stage = MDN_LAB_CHECKING;
    mdn_trial_verify(&trial);
    fflush(stdout);
    if (trial.outcome == MDN_TRIAL_OK) {
        /* What it prints has been seen once. */
        dup2(open("/dev/null", O_WRONLY), STDOUT_FILENO);
        board->stage = MDN_LAB_TIMING;
        mdn_trial_time(&trial);
    }
    post_result(&trial);
    return EXIT_SUCCESS;
}
