/* The signal kills a process that has no handler for it. So none is sent unless /proc shows one of
   our libraries and a handler, a moment before. It poses as a timer's, which the kernel discards if
   the process calls exec before taking it. */
#include "cli/channel/inquirer.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "cli/analysis/heap/study.h"
#include "cli/command.h"
#include "cli/common/clock.h"
#include "cli/common/number.h"
#include "cli/common/text.h"
#include "cli/formats/perf_map.h"
#include "os/file.h"
#include "os/identity.h"
#include "profile/inquiry.h"

enum { THREAD_PATIENCE_MS = 500, PATIENCE_MS = 5000, BUSY_NAP_US = 500 };

#define SIGNAL_BIT (UINT64_C(1) << (MDN_INQUIRY_SIGNAL - 1))

struct thread_list {
    int *at;
    size_t count;
};

/* As /proc has it. One that has gone counts as dead. */
struct thread_status {
    char state;
    uid_t user;
    uint64_t process_id, caught, blocked;
};

pid_t mdn_inquirer_parse_process(const char *text)
{
    uint64_t number;
    if (!mdn_parse_whole(text, 10, &number) || errno || !number || number > INT32_MAX)
        mdn_command_misused("'%s' is not a process id", text);
    return (pid_t)number;
}

static int read_thread_file(int thread_id, const char *name, void (*visit)(char *line, void *data),
                            void *data)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/task/%d/%s", thread_id, thread_id, name);
    return mdn_os_each_line(path, visit, data);
}

static void parse_status(char *line, void *data)
{
    struct thread_status *status = data;
    const char *label = mdn_next_field(&line, '\t');
    if (!strcmp(label, "State:")) {
        status->state = *line;
    } else if (!strcmp(label, "Tgid:")) {
        status->process_id = mdn_leading_number(line, 10, 0);
    } else if (!strcmp(label, "Uid:")) {
        mdn_next_field(&line, '\t'); /* the real one comes before the effective one */
        status->user = (uid_t)mdn_leading_number(line, 10, 0);
    } else if (!strcmp(label, "SigCgt:")) {
        status->caught = strtoull(line, NULL, 16);
    } else if (!strcmp(label, "SigBlk:")) {
        status->blocked = strtoull(line, NULL, 16);
    }
}

static struct thread_status status_of(int thread_id)
{
    struct thread_status status = {.state = 'X'};
    read_thread_file(thread_id, "status", parse_status, &status);
    return status;
}

static bool has_ended(struct thread_status status)
{
    return status.state == 'X' || status.state == 'Z';
}

static void add_thread(int thread_id, void *threads)
{
    if (!has_ended(status_of(thread_id)))
        mdn_list_push((struct thread_list *)threads, thread_id);
}

/* The main thread may have ended before the others. */
static struct thread_list list_threads(pid_t pid)
{
    struct thread_list threads = {0};
    char path[32];
    snprintf(path, sizeof path, "/proc/%d/task", pid);
    mdn_os_each_numbered_entry(path, add_thread, &threads);
    return threads;
}

/* A tool's library stands in front of any that the program is linked with, so it comes first. */
static const struct library {
    const char *name, *refusal;
} libraries[] = {
    {"/libmidden-profile.so", "is under `midden profile`, which samples from start to end, and "
                              "whose snapshots need its release and its namespaces"},
    {"/libmidden-check.so", "is under the checker, which has no snapshots"},
    {"/libmidden-record.so", "is under `midden record`, which has no snapshots"},
    {"/libmidden-collect.so", "is under `midden run --collect`, which has no snapshots"},
    {"/libmidden-safe.so", NULL},
    {"/libmidden-malloc.so", NULL},
    {"", "does not have Midden's malloc as a shared library; start it with `midden run` or "
         "`midden profile`"},
};

static void find_library(char *mapping, void *data)
{
    const struct library **found = data;
    const char *name = strrchr(mapping, '/');
    for (const struct library *library = libraries; name && library < *found; library++)
        if (mdn_text_begins(name, library->name))
            *found = library;
}

static void require_library(pid_t pid, int thread_id)
{
    const struct library *found = &libraries[MDN_COUNT(libraries) - 1];
    int error = read_thread_file(thread_id, "maps", find_library, &found);
    if ((error == EACCES || error == EPERM) && status_of(thread_id).user != geteuid())
        mdn_cli_fail(EXIT_FAILURE,
                     "process %d is another user's; only that user or root can ask it", pid);
    if (error == EACCES || error == EPERM)
        mdn_cli_fail(EXIT_FAILURE,
                     "process %d has changed its ids or forbidden debugging; only root can ask it",
                     pid);
    if (error)
        mdn_cli_fail(EXIT_FAILURE, "cannot read the mappings of process %d: %s", pid,
                     strerror(error));
    if (found->refusal)
        mdn_cli_fail(EXIT_FAILURE, "process %d %s", pid, found->refusal);
}

/* Segments have their ids within one of these. */
static void enter_ipc_namespace(pid_t pid, int thread_id)
{
    char path[32];
    struct stat ours, theirs;
    snprintf(path, sizeof path, "/proc/%d/ns/ipc", thread_id);
    if (stat("/proc/self/ns/ipc", &ours) != 0 || stat(path, &theirs) != 0 ||
        ours.st_ino == theirs.st_ino)
        return;
    int namespace = open(path, O_RDONLY | O_CLOEXEC);
    if (namespace < 0 || setns(namespace, CLONE_NEWIPC) != 0)
        mdn_cli_fail(EXIT_FAILURE,
                     "cannot enter the IPC namespace of process %d: %s; ask as root, or from "
                     "inside its container",
                     pid, strerror(errno));
    close(namespace);
}

/* The 22nd field of stat. The second is the program's name, which may have anything in it. */
static void parse_start_ticks(char *line, void *ticks)
{
    enum { FIELDS_AFTER_NAME = 20 };
    char *rest = strrchr(line, ')');
    for (int i = 0; rest && i < FIELDS_AFTER_NAME; i++)
        mdn_next_field(&rest, ' ');
    *(uint64_t *)ticks = rest ? mdn_leading_number(rest, 10, 0) : 0;
}

/* A little early, since files are stamped by a coarse clock. */
static uint64_t find_birth_unix_ns(pid_t pid)
{
    uint64_t ticks = 0, tick_ns = MDN_NS_PER_SECOND / (uint64_t)sysconf(_SC_CLK_TCK);
    read_thread_file(pid, "stat", parse_start_ticks, &ticks);
    uint64_t age_ns = mdn_excess(mdn_clock_ns(CLOCK_BOOTTIME), ticks * tick_ns);
    return mdn_excess(mdn_clock_ns(CLOCK_REALTIME), age_ns + tick_ns);
}

static struct mdn_shared write_inquiry(pid_t pid, uid_t user, struct mdn_inquiry question)
{
    struct mdn_shared segment = {0};
    int error = mdn_os_shared_create(&segment, sizeof question);
    struct shmid_ds owner = {.shm_perm = {.uid = user, .gid = getegid(), .mode = 0600}};
    if (!error && segment.id < 0)
        error = -segment.id;
    if (!error && user != geteuid() && shmctl(segment.id, IPC_SET, &owner) != 0)
        error = errno;
    if (error)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot make System V shared memory: %s",
                     strerror(error));
    question.tag = MDN_INQUIRY_TAG;
    question.version = MDN_INQUIRY_VERSION;
    question.key = (uint32_t)mdn_clock_ns(CLOCK_MONOTONIC);
    question.born_unix_ns = find_birth_unix_ns(pid);
    question.has_perf_map = mdn_perf_map_exists(pid, question.born_unix_ns);
    memcpy(segment.memory, &question, sizeof question);
    return segment;
}

/* False if this thread cannot take it now. */
static bool send_signal(pid_t pid, int thread_id, const struct mdn_shared *segment)
{
    struct mdn_inquiry *inquiry = segment->memory;
    struct mdn_inquiry_address address = {segment->id, inquiry->key};
    siginfo_t info = {.si_signo = MDN_INQUIRY_SIGNAL, .si_code = SI_TIMER};
    memcpy(&info.si_value, &address, sizeof address);
    char path[32];
    snprintf(path, sizeof path, "/proc/%d/status", thread_id);
    info.si_errno = (int)mdn_os_count_filters_in(path);
    mdn_os_note_sleep(pid, thread_id, &inquiry->sleep);
    struct thread_status status = status_of(thread_id);
    if (has_ended(status) || (status.blocked & SIGNAL_BIT))
        return false;
    if (!(status.caught & SIGNAL_BIT))
        mdn_cli_fail(EXIT_FAILURE,
                     "process %d cannot be asked: it has MIDDEN_INSPECT=0, is setuid, forbids "
                     "System V shared memory, has an "
                     "earlier release, or does not use the library for its malloc",
                     pid);
    if (status.state == 'T' || status.state == 't')
        mdn_cli_fail(EXIT_FAILURE, "process %d is stopped", pid);
    if (syscall(SYS_rt_tgsigqueueinfo, pid, thread_id, MDN_INQUIRY_SIGNAL, &info) == 0)
        return true;
    if (errno != ESRCH)
        mdn_cli_fail(EXIT_FAILURE, "cannot signal process %d: %s", pid, strerror(errno));
    return false;
}

/* A handler that has begun gets all the time that it needs, while it has the segment attached. */
static uint32_t await_reply(pid_t pid, const struct mdn_shared *segment)
{
    enum { STEP_NS = 20 * MDN_NS_PER_MS };
    uint32_t *word = &((struct mdn_inquiry *)segment->memory)->state;
    for (uint64_t spent_ns = 0;;) {
        bool is_attended = mdn_os_shared_status(segment).attachments > 1;
        uint32_t state = mdn_load_acquire(word);
        if (state == MDN_INQUIRY_TAKEN && !is_attended &&
            mdn_os_shared_status(segment).attachments <= 1 && mdn_load(word) == state)
            mdn_cli_fail(EXIT_FAILURE, "process %d ended before it could answer", pid);
        if (state != MDN_INQUIRY_TAKEN &&
            (state != MDN_INQUIRY_ASKED || spent_ns >= THREAD_PATIENCE_MS * MDN_NS_PER_MS))
            return state;
        spent_ns += mdn_os_shared_wait_timed(word, state, STEP_NS);
    }
}

/* Asks each thread in turn, until one answers. */
static void deliver(pid_t pid, struct thread_list threads, const struct mdn_shared *segment)
{
    struct mdn_inquiry *inquiry = segment->memory;
    bool was_busy = false;
    uint64_t deadline_ms = mdn_clock_ms() + PATIENCE_MS;
    for (size_t turn = 0; mdn_clock_ms() < deadline_ms; turn++, usleep(BUSY_NAP_US)) {
        if (turn == threads.count) {
            free(threads.at);
            threads = list_threads(pid);
            turn = 0;
        }
        if (!threads.count)
            mdn_cli_fail(EXIT_FAILURE, "process %d ended before it could answer", pid);
        /* A thread that was asked earlier may have got round to it. */
        bool is_awaited = mdn_load(&inquiry->state) != MDN_INQUIRY_ASKED ||
                          send_signal(pid, threads.at[turn], segment);
        uint32_t state = is_awaited ? await_reply(pid, segment) : MDN_INQUIRY_ASKED;
        if (state == MDN_INQUIRY_ANSWERED) {
            free(threads.at);
            return;
        }
        was_busy |= state == MDN_INQUIRY_BUSY;
        if (state == MDN_INQUIRY_BUSY)
            mdn_store_release(&inquiry->state, MDN_INQUIRY_ASKED);
    }
    mdn_cli_fail(EXIT_FAILURE,
                 was_busy ? "process %d stays busy inside malloc, fork or another snapshot"
                          : "process %d does not answer: it is frozen or blocks signal 32, or a "
                            "seccomp filter that Midden has not seen keeps it from answering",
                 pid);
}

/* Gives the inquiry's segment, answered. */
static struct mdn_shared inquire(pid_t pid, struct mdn_inquiry question)
{
    struct thread_list threads = list_threads(pid);
    if (!threads.count)
        mdn_cli_fail(EXIT_FAILURE, "there is no process %d", pid);
    struct thread_status status = status_of(threads.at[0]);
    if (status.process_id && status.process_id != (uint64_t)pid)
        mdn_cli_fail(EXIT_FAILURE, "%d is a thread; its process is %d", pid,
                     (int)status.process_id);
    require_library(pid, threads.at[0]);
    enter_ipc_namespace(pid, threads.at[0]);
    struct mdn_shared segment = write_inquiry(pid, status.user, question);
    deliver(pid, threads, &segment);
    int error = ((const struct mdn_inquiry *)segment.memory)->error;
    if (error == EPROTO)
        mdn_cli_fail(EXIT_FAILURE, "process %d has another release of Midden; use its command",
                     pid);
    if (error == ECHILD)
        mdn_cli_fail(EXIT_FAILURE, "process %d was made by vfork or clone, and cannot be asked",
                     pid);
    return segment;
}

void mdn_inquirer_fail_snapshot(pid_t pid, int error)
{
    mdn_cli_fail(EXIT_FAILURE, "process %d cannot take a snapshot: %s", pid,
                 error == EDEADLK ? "one of its threads cannot be stopped" : strerror(error));
}

struct mdn_shared mdn_inquirer_take_snapshot(pid_t pid)
{
    struct mdn_shared graph = {0};
    struct mdn_shared segment = inquire(pid, (struct mdn_inquiry){.kind = MDN_TAKE_SNAPSHOT});
    struct mdn_inquiry *inquiry = segment.memory;
    int error = inquiry->error;
    if (!error && (mdn_os_shared_attach(&graph, inquiry->graph_id) != 0 ||
                   !mdn_study_recognises(&graph, MDN_GRAPH_TAG)))
        error = ETIMEDOUT; /* the process has tired of waiting for us */
    mdn_store_release(&inquiry->state, MDN_INQUIRY_RELEASED);
    mdn_os_shared_wake(&inquiry->state);
    mdn_os_shared_detach(&segment);
    if (error)
        mdn_inquirer_fail_snapshot(pid, error);
    return graph;
}

bool mdn_inquirer_set_sampling(pid_t pid, uint64_t sample_bytes)
{
    struct mdn_shared segment = inquire(
        pid, (struct mdn_inquiry){.kind = sample_bytes ? MDN_START_SAMPLING : MDN_STOP_SAMPLING,
                                  .sample_bytes = sample_bytes});
    struct mdn_inquiry answered = *(struct mdn_inquiry *)segment.memory;
    mdn_os_shared_detach(&segment);
    if (answered.error)
        mdn_cli_fail(EXIT_FAILURE, "process %d cannot sample: %s", pid, strerror(answered.error));
    return answered.was_sampling;
}
