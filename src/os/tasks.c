#include "os/tasks.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

#include "os/file.h"
#include "os/interrupt.h"
#include "os/syscall.h"
#include "os/thread.h"

struct status {
    bool read, zombie, asleep, uninterruptible, has_workers_name;
    uint64_t blocked;
};

static void parse_status(char *line, void *data)
{
    struct status *status = data;
    const char *name = mdn_next_field(&line, '\t');
    status->read = true;
    if (!strcmp(name, "State:")) {
        status->zombie = *line == 'Z' || *line == 'X';
        status->uninterruptible = *line == 'D';
        status->asleep = *line == 'S';
    } else if (!strcmp(name, "SigBlk:")) {
        status->blocked = mdn_leading_number(line, 16, 0);
    } else if (!strcmp(name, "Name:")) {
        status->has_workers_name =
            !strncmp(line, "iou-", strlen("iou-")) || !strcmp(line, "midden-purge");
    }
}

static struct status read_status(int thread_id)
{
    struct status status = {0};
    char path[48];
    snprintf(path, sizeof path, "/proc/self/task/%d/status", thread_id);
    mdn_os_each_line(path, parse_status, &status);
    return status;
}

static bool blocks(const struct status *status, int signal)
{
    return status->blocked >> (signal - 1) & 1;
}

/* io_uring's and our purger run none of the program's code. A thread that libc started, and that
   merely has such a name, would not block libc's own signal. */
static bool is_worker(const struct status *status)
{
    return status->has_workers_name && blocks(status, MDN_INTERRUPT_SIGNAL);
}

static void parse_call(char *line, void *number)
{
    *(uint64_t *)number = mdn_leading_number(line, 10, UINT64_MAX);
}

/* A process that has dropped its privileges may not read this file. */
static bool may_be_in_vfork(int thread_id)
{
    uint64_t call = SYS_clone;
    char path[48];
    snprintf(path, sizeof path, "/proc/self/task/%d/syscall", thread_id);
    mdn_os_each_line(path, parse_call, &call);
#ifdef SYS_vfork
    if (call == SYS_vfork)
        return true;
#endif
    return call == SYS_clone || call == SYS_clone3;
}

enum mdn_task_state mdn_os_task_state(int thread_id, int signal)
{
    struct status status = read_status(thread_id);
    if (status.zombie || mdn_os_thread_is_gone(thread_id))
        return MDN_TASK_ENDED;
    if (!status.read)
        return MDN_TASK_UNKNOWN;
    if (status.uninterruptible && may_be_in_vfork(thread_id))
        return MDN_TASK_IN_VFORK;
    if (blocks(&status, signal))
        return MDN_TASK_BLOCKS_SIGNAL;
    return status.asleep ? MDN_TASK_ASLEEP : MDN_TASK_READY;
}

/* The kernel's name for a thread's CPU clock is made of its id. */
int mdn_os_task_of(pthread_t thread)
{
    clockid_t clock;
    return pthread_getcpuclockid(thread, &clock) == 0 ? ~(clock >> 3) : 0;
}

struct listing {
    struct mdn_array *threads;
    int self;
    size_t seen;
    bool saw_self, failed;
};

static void add_task(int thread_id, void *data)
{
    struct listing *listing = data;
    struct mdn_libc_thread thread = {.thread_id = thread_id};
    struct status status = thread_id == listing->self ? (struct status){0} : read_status(thread_id);
    listing->seen++;
    listing->saw_self |= thread_id == listing->self;
    if (!status.zombie && !is_worker(&status))
        listing->failed |= !mdn_array_push(listing->threads, &thread, sizeof thread);
}

enum mdn_listing mdn_os_list_tasks(struct mdn_array *threads)
{
    struct listing listing = {.threads = threads, .self = mdn_os_thread_id()};
    struct stat folder = {0};
    threads->count = 0;
    int error = mdn_os_each_numbered_entry("/proc/self/task", add_task, &listing);
    /* A /proc from another PID namespace has other numbers. */
    if (error == ENOENT || error == EACCES || error == EPERM || (!error && !listing.saw_self)) {
        threads->count = 0;
        return MDN_LISTING_UNAVAILABLE;
    }
    /* A listing skips entries when threads end during it. The folder's link count is exact. */
    bool whole = !error && !listing.failed &&
                 MDN_SYSCALL(newfstatat, AT_FDCWD, "/proc/self/task", &folder, 0) == 0 &&
                 folder.st_nlink == listing.seen + 2;
    return whole ? MDN_LISTED : MDN_LISTING_UNSTEADY;
}

size_t mdn_os_count_tasks(void)
{
    struct stat folder = {0};
    MDN_SYSCALL(newfstatat, AT_FDCWD, "/proc/self/task", &folder, 0);
    return mdn_excess(folder.st_nlink, 2);
}
