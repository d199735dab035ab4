#include "cli/analysis/replay/student.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/analysis/replay/lab/board.h"
#include "cli/analysis/replay/student_build.h"
#include "cli/command.h"
#include "cli/common/clock.h"
#include "cli/common/memory.h"

enum {
    GLANCE_MS = 20,
    /* A call hangs once it has used this much CPU time, or has waited five times as long. A large
       block gets longer, since its pages may all be touched. */
    PATIENCE_MS = 2000,
    WAITING_FACTOR = 5,
    BYTES_PER_MS = 64 * 1024,
    DYING_MS = 1000,
    NAME_COLUMNS = 22, /* in the table */
};

_Static_assert(sizeof(struct mdn_request) == 8, "as the board has it");

/* A way to run it. */
struct variant {
    int program;
    bool has_low_heap;
};

struct mdn_student {
    const char *path, *flags;
    struct variant variant;
    bool may_need_32_bits; /* and nothing has settled that yet */
    bool casts_pointers;   /* to or from integers of another size */
    char *fault;           /* of the latest trial */
};

/* One run of the program. */
struct attempt {
    struct mdn_trial *trial;
    struct variant variant;
    struct mdn_lab_board *board;
    size_t shared_bytes;
    int wait_status;
    bool has_hung;
};

static void start_program(const struct attempt *attempt, int shared, pid_t parent)
{
    int program = fcntl(attempt->variant.program, F_DUPFD_CLOEXEC, MDN_BOARD_DESCRIPTOR + 1);
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    setrlimit(RLIMIT_CORE, &(struct rlimit){0});
    /* Standard output may be carrying the JSON. */
    if (!prctl(PR_SET_PDEATHSIG, SIGKILL) && getppid() == parent &&
        dup2(shared, MDN_BOARD_DESCRIPTOR) >= 0 && !fcntl(MDN_BOARD_DESCRIPTOR, F_SETFD, 0) &&
        dup2(open("/dev/null", O_RDONLY), STDIN_FILENO) >= 0 &&
        dup2(STDERR_FILENO, STDOUT_FILENO) >= 0)
        fexecve(program, (char *[]){"allocator", NULL}, environ);
    snprintf(attempt->board->fault, sizeof attempt->board->fault, "%s", strerror(errno));
    _exit(MDN_EXIT_CANNOT_RUN);
}

/* The program can write anything on the board. */
static size_t step_of(const struct attempt *attempt)
{
    size_t step = attempt->board->step;
    return step < attempt->trial->trace->request_count ? step : 0;
}

static uint64_t patience_ms(const struct attempt *attempt)
{
    const struct mdn_alloc_trace *trace = attempt->trial->trace;
    uint64_t bytes = attempt->board->call == MDN_LAB_REQUEST && trace->request_count
                         ? trace->requests[step_of(attempt)].bytes
                         : trace->peak_live_bytes;
    return PATIENCE_MS + bytes / BYTES_PER_MS;
}

/* Waiting is counted in glances, so that time for which the command too was stopped is left out. */
static void watch(struct attempt *attempt, pid_t pid)
{
    const struct mdn_lab_board *board = attempt->board;
    clockid_t cpu_clock = CLOCK_MONOTONIC;
    clock_getcpuclockid(pid, &cpu_clock);
    uint64_t last_place = UINT64_MAX, since_cpu_ms = 0, waited_ms = 0;
    for (pid_t ended; (ended = waitpid(pid, &attempt->wait_status, WNOHANG)) != pid;) {
        if (ended < 0)
            mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot wait for a process: %s", strerror(errno));
        uint64_t cpu_ms = mdn_clock_ns(cpu_clock) / 1000000;
        uint64_t place = (uint64_t)board->step << 32 | board->stage << 8 | board->call;
        bool is_in_our_code = board->stage != MDN_LAB_LOADING && board->call == MDN_LAB_NONE;
        if (attempt->has_hung) {
            if (waited_ms > DYING_MS)
                kill(pid, SIGKILL);
        } else if (place != last_place || (is_in_our_code && board->stage != MDN_LAB_DONE)) {
            last_place = place;
            since_cpu_ms = cpu_ms;
            waited_ms = 0;
        } else if (cpu_ms > since_cpu_ms + patience_ms(attempt) ||
                   waited_ms > WAITING_FACTOR * patience_ms(attempt)) {
            attempt->has_hung = true;
            waited_ms = 0;
            kill(pid, SIGXCPU);
        }
        mdn_progress_show(attempt->trial, board->stage == MDN_LAB_TIMING ? "timing" : "checking",
                          step_of(attempt));
        usleep(GLANCE_MS * 1000);
        waited_ms += GLANCE_MS;
    }
}

static struct attempt make_attempt(struct mdn_trial *trial, struct variant variant,
                                   uint64_t heap_bytes)
{
    const struct mdn_alloc_trace *trace = trial->trace;
    struct attempt attempt = {.trial = trial, .variant = variant};
    attempt.shared_bytes = mdn_board_placements_offset(trace->request_count) +
                           trial->placement_count * sizeof *trial->placements;
    int shared = memfd_create("board", MFD_CLOEXEC);
    if (shared < 0 || ftruncate(shared, (off_t)attempt.shared_bytes) ||
        (attempt.board = mmap(NULL, attempt.shared_bytes, PROT_READ | PROT_WRITE, MAP_SHARED,
                              shared, 0)) == MAP_FAILED)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot share the trace: %s", strerror(errno));
    *attempt.board = (struct mdn_lab_board){
        .request_count = trace->request_count,
        .slot_count = trace->slot_count,
        .peak_step = trace->peak_step,
        .placement_count = trial->placement_count,
        .heap_bytes = heap_bytes,
        .budget_seconds = trial->budget_seconds,
        .alignment = (uint32_t)trial->policy->options.alignment,
        .wants_low_heap = variant.has_low_heap,
    };
    if (trace->request_count)
        memcpy((char *)attempt.board + MDN_BOARD_PAGE_BYTES, trace->requests,
               trace->request_count * sizeof *trace->requests);

    pid_t parent = getpid(), pid = fork();
    if (pid < 0)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot start a process: %s", strerror(errno));
    if (pid == 0)
        start_program(&attempt, shared, parent);
    close(shared);
    watch(&attempt, pid);
    attempt.board->fault[sizeof attempt.board->fault - 1] = '\0';
    return attempt;
}

static bool has_run(const struct attempt *attempt)
{
    return attempt->board->stage != MDN_LAB_LOADING || !*attempt->board->fault;
}

static bool has_failed(const struct attempt *attempt)
{
    return attempt->board->stage != MDN_LAB_DONE || attempt->board->outcome >= MDN_TRIAL_FAILED;
}

static void forget(const struct attempt *attempt)
{
    munmap(attempt->board, attempt->shared_bytes);
}

static char *describe_ending(const struct attempt *attempt)
{
    int status = attempt->wait_status, number = WTERMSIG(status);
    if (attempt->has_hung)
        return mdn_cli_format("it hung");
    if (WIFEXITED(status))
        return mdn_cli_format("it called exit(%d)", WEXITSTATUS(status));
    if ((number == SIGSEGV || number == SIGBUS) && attempt->board->frames[0])
        return mdn_cli_format("it crashed (%s at address 0x%" PRIx64 ")", strsignal(number),
                              attempt->board->fault_address);
    return mdn_cli_format("it crashed (%s)", strsignal(number));
}

static char *describe_death(const struct attempt *attempt)
{
    const struct mdn_lab_board *board = attempt->board;
    const char *during = board->call == MDN_LAB_REQUEST    ? ""
                         : board->call == MDN_LAB_INIT     ? " while initializing"
                         : board->call == MDN_LAB_VALIDATE ? " in validate_heap"
                         : board->stage == MDN_LAB_LOADING ? " while loading"
                                                           : " as its block was used";
    char *ending = describe_ending(attempt);
    char *line = mdn_student_line(attempt->variant.program, board->frames, MDN_BOARD_FRAMES);
    char *text = mdn_cli_format("%s%s%s%s%s", ending, during, line ? " at " : "", line ? line : "",
                                board->stage == MDN_LAB_TIMING ? MDN_LAB_IN_LATER_RUN : "");
    free(ending);
    free(line);
    return text;
}

static size_t at_most(uint64_t value, size_t most)
{
    return value < most ? (size_t)value : most;
}

static void take_result(struct mdn_student *student, const struct attempt *attempt)
{
    const struct mdn_lab_board *board = attempt->board;
    struct mdn_trial *trial = attempt->trial;
    size_t count = trial->trace->request_count;
    free(student->fault);
    if (board->stage == MDN_LAB_DONE) {
        student->fault = mdn_cli_format("%s", board->fault);
        trial->outcome = (enum mdn_outcome)at_most(board->outcome, MDN_TRIAL_FAILED);
        trial->fault_request = at_most(board->fault_request, count);
        trial->other_request = at_most(board->other_request, count);
        trial->requests_done = at_most(board->requests_done, count);
        trial->peak_heap_bytes = board->peak_heap_bytes;
        trial->slowest_ns = board->slowest_ns;
        trial->slowest_request = board->slowest_request;
        trial->ns_per_request = board->ns_per_request;
    } else {
        student->fault = describe_death(attempt);
        trial->outcome = MDN_TRIAL_FAILED;
        bool has_begun = board->stage != MDN_LAB_LOADING && board->call != MDN_LAB_INIT && count;
        trial->fault_request = has_begun ? step_of(attempt) + 1 : 0;
        trial->requests_done = board->stage == MDN_LAB_TIMING ? count : step_of(attempt);
    }
    trial->fault = trial->outcome == MDN_TRIAL_FAILED ? student->fault : NULL;
    trial->buffer_bytes = board->heap_bytes;
    if (trial->placement_count)
        memcpy(trial->placements, (const char *)board + mdn_board_placements_offset(count),
               trial->placement_count * sizeof *trial->placements);
}

/* The first edition of the CS:APP lab is built with -m32, and its allocators often keep pointers in
   four bytes. Where there is no 32-bit compiler, a heap at a low address saves those that cast. */
static void try_as_32_bit(struct mdn_student *student, struct attempt *attempt, uint64_t heap_bytes)
{
    struct mdn_student_build build = mdn_student_build(student->path, student->flags, true);
    free(build.messages);
    const struct variant variants[] = {{.program = build.program},
                                       {student->variant.program, .has_low_heap = true}};
    for (size_t i = build.program < 0; i < 2; i++) {
        struct attempt other = make_attempt(attempt->trial, variants[i], heap_bytes);
        bool is_settled = has_run(&other);
        /* If both fail, the one that gets further has met the student's own mistake. */
        if (is_settled && (!has_failed(&other) || step_of(&other) > step_of(attempt))) {
            mdn_progress_clear();
            fprintf(stderr, "midden: %s needs pointers of 32 bits, so it is run %s\n",
                    student->path, i ? "with its heap at a low address" : "as built with -m32");
            forget(attempt);
            *attempt = other;
            student->variant = variants[i];
            student->may_need_32_bits = false;
            return;
        }
        forget(&other);
        if (is_settled && i == 0)
            break;
        if (i == 1)
            fprintf(stderr,
                    "midden: %s may need -m32, which this machine lacks; see gcc-multilib\n",
                    student->path);
    }
    if (build.program >= 0)
        close(build.program);
}

void mdn_student_run(struct mdn_trial *trial, uint64_t heap_bytes)
{
    struct mdn_student *student = trial->policy->student;
    struct attempt attempt = make_attempt(trial, student->variant, heap_bytes);
    if (!has_run(&attempt))
        mdn_cli_fail(EXIT_FAILURE, "cannot run %s: %s", student->path, attempt.board->fault);
    if (has_failed(&attempt) && student->may_need_32_bits &&
        (attempt.board->has_team || student->casts_pointers))
        try_as_32_bit(student, &attempt, heap_bytes);
    take_result(student, &attempt);
    forget(&attempt);
}

static void build(struct mdn_student *student)
{
    const char *path = student->path, *flags = student->flags;
    bool is_chosen = strstr(flags, "-m32") || strstr(flags, "-m64");
    bool is_32_bit = is_chosen ? !strstr(flags, "-m64") : mdn_student_has_32_bit_makefile(path);
    struct mdn_student_build built = mdn_student_build(path, flags, is_32_bit);
    if (built.program < 0 && is_32_bit && !is_chosen) {
        free(built.messages);
        built = mdn_student_build(path, flags, is_32_bit = false);
        if (built.program >= 0)
            fprintf(stderr, "midden: warning: %s's Makefile has -m32, which does not work here\n",
                    path);
    }
    if (built.program < 0) {
        fputs(built.messages, stderr);
        mdn_cli_fail(EXIT_FAILURE, "cannot build %s", path);
    }
    student->variant = (struct variant){.program = built.program};
    student->may_need_32_bits = !is_chosen && !is_32_bit && sizeof(void *) > 4;
    student->casts_pointers =
        strstr(built.messages, "-to-int-cast") || strstr(built.messages, "int-to-pointer-cast");
    free(built.messages);
}

void mdn_student_add(struct mdn_policies *policies, const char *path, const char *flags)
{
    if (access(path, R_OK))
        mdn_cli_fail(EXIT_FAILURE, "cannot read %s: %s", path, strerror(errno));
    /* An ignored SIGCHLD would hide how the compiler and the program end. */
    signal(SIGCHLD, SIG_DFL);
    struct mdn_student *student = mdn_zeroed(1, sizeof *student);
    student->path = path;
    student->flags = flags ? flags : "";
    build(student);

    struct mdn_policy policy = {.summary = "your allocator", .student = student, .is_linear = true};
    /* Of a long path, the end says most. */
    while (strlen(path) > NAME_COLUMNS && strchr(path, '/'))
        path = strchr(path, '/') + 1;
    snprintf(policy.name, sizeof policy.name, "%s", path);
    policies->items = mdn_list_grow(policies->items, policies->count, sizeof policy);
    policies->items[policies->count++] = policy;
}
