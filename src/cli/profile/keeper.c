#include "cli/profile/keeper.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/common/clock.h"
#include "cli/common/output.h"
#include "cli/profile/study.h"

enum {
    TICK_MS = 100,
    BUSY_TICK_MS = 2,
    /* In case the keeper is killed too. Each wait is twice the one before. */
    FIRST_CHECKPOINT_MS = 3000,
    LONGEST_CHECKPOINT_MS = 60000,
    /* A process is without a ledger, and the board without it, in the middle of exec. */
    EXEC_MS = 1000,
    /* For those that were told to end together with the program. */
    STRAGGLER_MS = 200,
    MOST_WRITERS = 4,
};

struct process {
    pid_t pid, writer;
    struct mdn_shared ledger, graph;
    bool has_ended, is_last_write;
    uint64_t attached_ms, checkpoint_ms, checkpoint_wait_ms;
};

struct keeper {
    struct mdn_shared board_segment;
    struct mdn_board *board;
    const char *path;
    pid_t command;
    struct mdn_symbols *symbols; /* each writer inherits them */
    MDN_LIST(struct process) processes;
    size_t writers, others_written, lost_offers;
    uint64_t now_ms, program_ended_ms, needed_ms;
    bool has_read_libc, has_failed;
};

static struct process *find_running(const struct keeper *keeper, pid_t pid)
{
    for (size_t i = 0; i < keeper->processes.count; i++)
        if (keeper->processes.at[i].pid == pid && !keeper->processes.at[i].has_ended)
            return &keeper->processes.at[i];
    return NULL;
}

static void receive(struct keeper *keeper, struct mdn_shared segment)
{
    pid_t pid = mdn_os_shared_status(&segment).creator;
    struct process *process = find_running(keeper, pid);
    if (process && mdn_study_recognises(&segment, MDN_GRAPH_TAG)) {
        process->graph = segment;
        process->has_ended = true;
    } else if (!mdn_study_recognises(&segment, MDN_LEDGER_TAG)) {
        mdn_os_shared_detach(&segment);
        keeper->lost_offers++;
    } else if (process) {
        mdn_os_shared_detach(&process->ledger); /* it has become another program */
        process->ledger = segment;
    } else {
        mdn_list_push(&keeper->processes,
                      (struct process){.pid = pid,
                                       .ledger = segment,
                                       .attached_ms = keeper->now_ms,
                                       .checkpoint_ms = keeper->now_ms + FIRST_CHECKPOINT_MS,
                                       .checkpoint_wait_ms = FIRST_CHECKPOINT_MS});
        if (!keeper->board->program_id)
            keeper->board->program_id = pid;
    }
}

static void take_offer(struct keeper *keeper)
{
    struct mdn_shared segment;
    uint32_t offer = mdn_load_acquire(&keeper->board->offer);
    if (!offer)
        return;
    if (mdn_os_shared_attach(&segment, (int)(offer - 1)) == 0)
        receive(keeper, segment);
    else
        keeper->lost_offers++;
    mdn_store_release(&keeper->board->offer, 0);
    mdn_os_shared_wake(&keeper->board->offer);
}

static bool is_program(const struct keeper *keeper, const struct process *process)
{
    return process->pid == keeper->board->program_id;
}

static _Noreturn void write_profile(const struct keeper *keeper, const struct process *process)
{
    if (mdn_output_is_stream(keeper->path) && !(is_program(keeper, process) && process->has_ended))
        exit(EXIT_SUCCESS);
    struct mdn_profile profile =
        process->graph.memory
            ? mdn_study_graph(keeper->symbols, &process->graph, MDN_AT_EXIT, 0)
            : mdn_study_ledger(keeper->symbols, process->ledger.memory,
                               process->has_ended ? MDN_AT_DEATH : MDN_AT_CHECKPOINT);
    mdn_profile_write(&profile, is_program(keeper, process)
                                    ? keeper->path
                                    : mdn_cli_format("%s.%d", keeper->path, process->pid));
    exit(EXIT_SUCCESS);
}

/* In a child, so that the keeper is always free to take an offer. */
static void start_writer(struct keeper *keeper, struct process *process)
{
    struct mdn_shared *source = process->graph.memory ? &process->graph : &process->ledger;
    mdn_os_shared_bequeath(source, true);
    mdn_os_shared_bequeath(&keeper->board_segment, true);
    pid_t writer = fork();
    if (writer == 0)
        write_profile(keeper, process);
    mdn_os_shared_bequeath(source, false);
    if (writer < 0) /* try again at the next tick */
        return;
    keeper->writers++;
    process->writer = writer;
    process->is_last_write = process->has_ended;
    process->checkpoint_wait_ms = mdn_min(2 * process->checkpoint_wait_ms, LONGEST_CHECKPOINT_MS);
    process->checkpoint_ms = keeper->now_ms + process->checkpoint_wait_ms;
}

/* True once there is no more to do for it. */
static bool reap_writer(struct keeper *keeper, struct process *process)
{
    int status = 0;
    if (!process->writer || waitpid(process->writer, &status, WNOHANG) == 0)
        return false;
    keeper->writers--;
    process->writer = 0;
    if (!process->is_last_write)
        return false;
    if (WIFSIGNALED(status))
        fprintf(stderr, "midden: cannot write the profile of process %d: %s\n", process->pid,
                strsignal(WTERMSIG(status)));
    keeper->has_failed |= status != 0;
    keeper->others_written += status == 0 && !is_program(keeper, process);
    mdn_os_shared_detach(&process->ledger);
    mdn_os_shared_detach(&process->graph);
    return true;
}

/* Says whether the command should wait for it. */
static bool tend(struct keeper *keeper, struct process *process)
{
    if (!keeper->has_read_libc)
        keeper->has_read_libc = mdn_study_read_libc(keeper->symbols, process->ledger.memory);
    if (mdn_os_shared_status(&process->ledger).attachments > 1)
        process->attached_ms = keeper->now_ms;
    if ((kill(process->pid, 0) != 0 && errno == ESRCH) ||
        keeper->now_ms - process->attached_ms > EXEC_MS)
        process->has_ended = true;
    if (!process->writer && keeper->writers < MOST_WRITERS &&
        (process->has_ended || keeper->now_ms >= process->checkpoint_ms))
        start_writer(keeper, process);
    return process->has_ended || process->attached_ms != keeper->now_ms ||
           mdn_load(&((struct mdn_ledger *)process->ledger.memory)->ending) ||
           keeper->now_ms - keeper->program_ended_ms < STRAGGLER_MS;
}

static void silence(int descriptor)
{
    int nowhere = open("/dev/null", O_RDWR);
    if (nowhere >= 0 && nowhere != descriptor) {
        dup2(nowhere, descriptor);
        close(nowhere);
    }
}

static void give_verdict(struct keeper *keeper)
{
    size_t others = keeper->others_written + keeper->processes.count;
    if (others && !mdn_output_is_stream(keeper->path))
        fprintf(stderr, "midden: %zu more %s profiled, in %s.PID\n", others,
                others == 1 ? "process is" : "processes are", keeper->path);
    if (keeper->lost_offers)
        fprintf(stderr,
                "midden: %zu time%s a process could not hand over its figures, as when it has left "
                "this IPC namespace; its profile is missing, or has no holders\n",
                keeper->lost_offers, keeper->lost_offers == 1 ? "" : "s");
    silence(STDOUT_FILENO);
    silence(STDERR_FILENO);
    mdn_store_release(&keeper->board->verdict, keeper->has_failed          ? MDN_NOT_ALL_WRITTEN
                                               : keeper->board->program_id ? MDN_ALL_WRITTEN
                                                                           : MDN_NONE_PROFILED);
    mdn_os_shared_wake(&keeper->board->verdict);
}

static _Noreturn void keep(struct keeper *keeper)
{
    struct mdn_board *board = keeper->board;
    for (bool has_judged = false;;) {
        keeper->now_ms = mdn_clock_ns(CLOCK_MONOTONIC) / MDN_NS_PER_MS;
        uint32_t bell = mdn_load_acquire(&board->bell);
        if (!keeper->program_ended_ms &&
            (mdn_load(&board->program_ended) || getppid() != keeper->command))
            keeper->program_ended_ms = keeper->now_ms;
        take_offer(keeper);

        bool is_awaited = false;
        for (size_t i = keeper->processes.count; i-- > 0;) {
            if (reap_writer(keeper, &keeper->processes.at[i]))
                keeper->processes.at[i] = keeper->processes.at[--keeper->processes.count];
            else
                is_awaited |= tend(keeper, &keeper->processes.at[i]);
        }
        if (keeper->program_ended_ms && !is_awaited && !has_judged) {
            give_verdict(keeper);
            has_judged = true;
        }
        if (!has_judged || keeper->processes.count ||
            mdn_os_shared_status(&keeper->board_segment).attachments > 1)
            keeper->needed_ms = keeper->now_ms;
        if (keeper->now_ms - keeper->needed_ms > STRAGGLER_MS)
            exit(EXIT_SUCCESS);
        bool is_busy = keeper->writers || (keeper->program_ended_ms && !has_judged);
        mdn_os_shared_wait(&board->bell, bell, (is_busy ? BUSY_TICK_MS : TICK_MS) * MDN_NS_PER_MS);
    }
}

/* Whoever is at the other end of the program's pipes must not be kept waiting by us. */
static void let_go_of_descriptors(void)
{
    DIR *folder = opendir("/proc/self/fd");
    for (const struct dirent *entry; folder && (entry = readdir(folder));) {
        int descriptor = (int)strtol(entry->d_name, NULL, 10);
        if (descriptor > STDERR_FILENO && descriptor != dirfd(folder))
            close(descriptor);
    }
    if (folder)
        closedir(folder);
    silence(STDOUT_FILENO);
}

static void stand_apart(const char *path)
{
    static const int ignored[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGPIPE};
    setsid();
    prctl(PR_SET_NAME, "midden-keeper");
    for (size_t i = 0; i < MDN_COUNT(ignored); i++)
        signal(ignored[i], SIG_IGN);
    signal(SIGCHLD, SIG_DFL);
    silence(STDIN_FILENO);
    if (!mdn_output_is_stream(path)) /* which may be one of them */
        let_go_of_descriptors();
}

struct mdn_keeper mdn_keeper_start(const char *path, uint64_t sample_bytes)
{
    struct mdn_keeper started;
    int error = mdn_os_shared_create(&started.board, sizeof(struct mdn_board));
    if (error)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot get System V shared memory: %s",
                     strerror(error));
    struct keeper keeper = {.board_segment = started.board,
                            .board = started.board.memory,
                            .path = path,
                            .command = getpid()};
    *keeper.board = (struct mdn_board){.tag = MDN_BOARD_TAG, .sample_bytes = sample_bytes};
    mdn_os_shared_bequeath(&started.board, true);
    fflush(NULL);
    if ((started.pid = fork()) < 0)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot start a process: %s", strerror(errno));
    if (started.pid == 0) {
        stand_apart(path);
        keeper.symbols = mdn_symbols_create();
        keep(&keeper);
    }
    return started;
}

enum mdn_keeper_verdict mdn_keeper_finish(const struct mdn_keeper *keeper)
{
    struct mdn_board *board = keeper->board.memory;
    mdn_store(&board->program_ended, true);
    __atomic_add_fetch(&board->bell, 1, __ATOMIC_RELEASE);
    mdn_os_shared_wake(&board->bell);
    while (!mdn_load_acquire(&board->verdict)) {
        if (waitpid(keeper->pid, NULL, WNOHANG) != 0) {
            fputs("midden: the process that writes the profile has died\n", stderr);
            return MDN_NOT_ALL_WRITTEN;
        }
        mdn_os_shared_wait(&board->verdict, MDN_VERDICT_PENDING, TICK_MS * MDN_NS_PER_MS);
    }
    return mdn_load(&board->verdict);
}
