#include "cli/channel/keeper.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/channel/keeping.h"
#include "cli/command.h"
#include "cli/common/clock.h"
#include "cli/common/output.h"
#include "cli/formats/perf_map.h"
#include "os/file.h"

enum {
    TICK_MS = 100,
    BUSY_TICK_MS = 2,
    /* In case the keeper is killed too. Each wait is twice the one before. */
    FIRST_CHECKPOINT_MS = 3000,
    LONGEST_CHECKPOINT_MS = 60000,
    /* A process is without a ledger, and without the mailbox, in the middle of exec. */
    EXEC_MS = 1000,
    /* For those that were told to end together with the program. */
    STRAGGLER_MS = 200,
    /* For a `midden snapshot` that has been killed, and so never releases its graph. */
    SNAPSHOT_MS = 5000,
    MOST_WRITERS = 4,
};

struct keeper {
    struct mdn_keeping kept;
    const char *path;
    struct mdn_symbols *symbols; /* each writer inherits them */
    size_t writers, others_written;
    uint64_t now_ms, program_ended_ms, needed_ms;
    bool has_read_libc, has_failed;
};

static bool is_program(const struct keeper *keeper, const struct mdn_kept_process *process)
{
    return process->pid == keeper->kept.program;
}

static _Noreturn void write_profile(const struct keeper *keeper,
                                    const struct mdn_kept_process *process)
{
    if (mdn_output_is_stream(keeper->path) && !(is_program(keeper, process) && process->has_ended))
        exit(EXIT_SUCCESS);
    struct mdn_profile profile =
        process->last_graph.memory
            ? mdn_study_graph(keeper->symbols, &process->last_graph, MDN_AT_EXIT, 0)
            : mdn_study_ledger(keeper->symbols, process->ledger.memory,
                               process->has_ended ? MDN_AT_DEATH : MDN_AT_CHECKPOINT);
    mdn_profile_write(&profile, is_program(keeper, process)
                                    ? keeper->path
                                    : mdn_cli_format("%s.%d", keeper->path, process->pid));
    exit(EXIT_SUCCESS);
}

/* In a child, so that the keeper is always free to take an offer. */
static void start_writer(struct keeper *keeper, struct mdn_kept_process *process)
{
    struct mdn_shared *source =
        process->last_graph.memory ? &process->last_graph : &process->ledger;
    mdn_os_shared_set_inherited(source, true);
    pid_t writer = fork();
    if (writer == 0)
        write_profile(keeper, process);
    mdn_os_shared_set_inherited(source, false);
    if (writer < 0) /* try again at the next tick */
        return;
    keeper->writers++;
    process->writer = writer;
    process->is_last_write = process->has_ended;
    process->checkpoint_wait_ms = mdn_min(2 * process->checkpoint_wait_ms, LONGEST_CHECKPOINT_MS);
    process->checkpoint_ms = keeper->now_ms + process->checkpoint_wait_ms;
}

/* True once there is no more to do for it. */
static bool reap_writer(struct keeper *keeper, struct mdn_kept_process *process)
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
    mdn_os_shared_detach(&process->last_graph);
    mdn_os_shared_detach(&process->snapshot);
    return true;
}

/* False once it has died or become another program. */
static bool has_its_ledger(const struct keeper *keeper, const struct mdn_kept_process *process)
{
    return process->mailbox_address
               ? mdn_inbox_is_mapped_by(&keeper->kept.inbox, process->pid, process->mailbox_address)
               : mdn_os_shared_status(&process->ledger).attachments > 1;
}

struct resident {
    uint64_t bytes, peak_bytes;
};

static void read_resident(char *line, void *data)
{
    struct resident *resident = data;
    const char *label = mdn_next_field(&line, ':');
    if (strcmp(label, "VmRSS") == 0)
        resident->bytes = mdn_leading_number(line, 10, 0) * MDN_KIB;
    else if (strcmp(label, "VmHWM") == 0)
        resident->peak_bytes = mdn_leading_number(line, 10, 0) * MDN_KIB;
}

/* So that even the profile of a process that is killed for its size says how large it was. */
static void watch_resident(const struct mdn_kept_process *process)
{
    struct mdn_ledger *ledger = process->ledger.memory;
    uint32_t phase = mdn_load_acquire(&ledger->graph_phase);
    if (phase % 2)
        return;
    struct resident resident = {0};
    char path[32];
    snprintf(path, sizeof path, "/proc/%d/status", process->pid);
    mdn_os_each_line(path, read_resident, &resident);
    if (resident.bytes && mdn_load_acquire(&ledger->graph_phase) == phase)
        mdn_ledger_note_resident(ledger, resident.bytes, resident.peak_bytes, phase > 0);
}

/* Tells a process what it could learn for itself only by opening files. */
static void watch(const struct keeper *keeper, struct mdn_kept_process *process)
{
    struct mdn_ledger *ledger = process->ledger.memory;
    if (process->has_ended || keeper->now_ms - process->watched_ms < TICK_MS / 2)
        return;
    process->watched_ms = keeper->now_ms;
    watch_resident(process);
    if (!ledger->has_perf_map && mdn_perf_map_exists(ledger->process_id, ledger->born_unix_ns))
        mdn_store(&ledger->has_perf_map, true);
}

/* Says whether the command should wait for it. */
static bool tend(struct keeper *keeper, struct mdn_kept_process *process)
{
    if (!keeper->has_read_libc)
        keeper->has_read_libc = mdn_study_read_libc(keeper->symbols, process->ledger.memory);
    if (!process->checkpoint_ms) {
        process->checkpoint_wait_ms = FIRST_CHECKPOINT_MS;
        process->checkpoint_ms = keeper->now_ms + FIRST_CHECKPOINT_MS;
    }
    if (keeper->now_ms - process->snapshot_ms > SNAPSHOT_MS)
        mdn_os_shared_detach(&process->snapshot);
    if (has_its_ledger(keeper, process)) {
        process->seen_ms = keeper->now_ms;
        watch(keeper, process);
    }
    if ((kill(process->pid, 0) != 0 && errno == ESRCH) ||
        keeper->now_ms - process->seen_ms > EXEC_MS)
        process->has_ended = true;
    if (!process->writer && keeper->writers < MOST_WRITERS &&
        (process->has_ended || keeper->now_ms >= process->checkpoint_ms))
        start_writer(keeper, process);
    return process->has_ended || process->seen_ms != keeper->now_ms ||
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
    size_t others = keeper->others_written + keeper->kept.processes.count;
    if (others && !mdn_output_is_stream(keeper->path))
        fprintf(stderr, "midden: %zu more %s profiled, in %s.PID\n", others,
                others == 1 ? "process is" : "processes are", keeper->path);
    size_t losses = keeper->kept.lost_offers + mdn_inbox_losses(&keeper->kept.inbox);
    if (losses)
        fprintf(stderr,
                "midden: %zu time%s a process could not hand over its figures; its profile is "
                "missing, or has no holders\n",
                losses, losses == 1 ? "" : "s");
    silence(STDOUT_FILENO);
    silence(STDERR_FILENO);
    if (!keeper->kept.processes.count)
        mdn_door_remove(&keeper->kept.inbox.door);
    keeper->kept.has_verdict = true;
    keeper->kept.verdict = keeper->has_failed     ? MDN_NOT_ALL_WRITTEN
                           : keeper->kept.program ? MDN_ALL_WRITTEN
                                                  : MDN_NONE_PROFILED;
}

/* The command counts too, until it has its verdict. */
static bool has_users(const struct mdn_keeping *kept)
{
    const struct mdn_reader *reader = &kept->inbox.readers[MDN_SEGMENT_READER];
    struct mdn_shared segment = {.id = (int)reader->inode};
    return kept->processes.count || getppid() == kept->command ||
           (reader->mailbox && mdn_os_shared_status(&segment).attachments > 1);
}

/* Returns how long to wait for news. */
static uint64_t make_round(struct keeper *keeper)
{
    struct mdn_keeping *kept = &keeper->kept;
    keeper->now_ms = mdn_clock_ms();
    if (!keeper->program_ended_ms && (kept->program_has_ended || getppid() != kept->command))
        keeper->program_ended_ms = keeper->now_ms;

    bool is_awaited = false;
    for (size_t i = kept->processes.count; i-- > 0;) {
        if (reap_writer(keeper, &kept->processes.at[i]))
            kept->processes.at[i] = kept->processes.at[--kept->processes.count];
        else
            is_awaited |= tend(keeper, &kept->processes.at[i]);
    }
    if (keeper->program_ended_ms && !is_awaited && !kept->has_verdict)
        give_verdict(keeper);
    if (!kept->has_verdict || has_users(kept))
        keeper->needed_ms = keeper->now_ms;
    if (keeper->now_ms - keeper->needed_ms > STRAGGLER_MS) {
        mdn_door_remove(&kept->inbox.door);
        exit(EXIT_SUCCESS);
    }
    bool is_busy = keeper->writers || (keeper->program_ended_ms && !kept->has_verdict);
    return (is_busy ? BUSY_TICK_MS : TICK_MS) * MDN_NS_PER_MS;
}

static _Noreturn void keep(struct keeper *keeper)
{
    keeper->symbols = mdn_symbols_create();
    mdn_inbox_serve(&keeper->kept.inbox);
    for (;;) {
        pthread_mutex_lock(&keeper->kept.inbox.lock);
        uint32_t news = keeper->kept.news;
        uint64_t wait_ns = make_round(keeper);
        pthread_mutex_unlock(&keeper->kept.inbox.lock);
        mdn_os_shared_wait(&keeper->kept.news, news, wait_ns);
    }
}

/* Whoever is at the other end of the program's pipes must not be kept waiting by us. Only the
   command's own descriptors close on exec. */
static void let_go_of_descriptors(void)
{
    DIR *folder = opendir("/proc/self/fd");
    for (const struct dirent *entry; folder && (entry = readdir(folder));) {
        int descriptor = (int)strtol(entry->d_name, NULL, 10);
        if (descriptor > STDERR_FILENO && fcntl(descriptor, F_GETFD) == 0)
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
    static struct keeper keeper;
    struct mdn_inbox *inbox = &keeper.kept.inbox;
    keeper.path = path;
    keeper.kept.command = getpid();
    *inbox = (struct mdn_inbox){.receive = mdn_keeping_receive,
                                .reply = mdn_keeping_reply,
                                .data = &keeper.kept,
                                .protocol = MDN_PROFILE_PROTOCOL};
    mdn_inbox_create(inbox, MDN_PROFILE_VARIABLE, &sample_bytes, 1);
    fflush(NULL);
    struct mdn_keeper started = {.pid = fork()};
    if (started.pid == 0) {
        stand_apart(path);
        keep(&keeper);
    }
    int error = errno;
    mdn_door_abandon(&inbox->door);
    for (size_t i = MDN_READERS; i-- > 0;) {
        struct mdn_mailbox *mailbox = inbox->readers[i].mailbox;
        while (mailbox && !mdn_mailbox_has_reader(mailbox)) {
            if (started.pid < 0 || waitpid(started.pid, NULL, WNOHANG) != 0) {
                mdn_door_remove(&inbox->door);
                mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot start a process: %s",
                             strerror(started.pid < 0 ? error : EAGAIN));
            }
            mdn_os_shared_wait(&mailbox->rounds, 0, BUSY_TICK_MS * MDN_NS_PER_MS);
        }
        started.mailbox = mailbox ? mailbox : started.mailbox;
    }
    return started;
}

enum mdn_keeper_verdict mdn_keeper_finish(const struct mdn_keeper *keeper)
{
    for (; waitpid(keeper->pid, NULL, WNOHANG) == 0; usleep(BUSY_TICK_MS * 1000)) {
        struct mdn_keeper_reply reply =
            mdn_keeper_ask(keeper->mailbox, &(struct mdn_keeper_request){.ask = MDN_ASK_VERDICT});
        if (reply.answer == MDN_KEEPER_YES)
            return (enum mdn_keeper_verdict)reply.value;
    }
    fputs("midden: the process that writes the profile has died\n", stderr);
    return MDN_NOT_ALL_WRITTEN;
}
