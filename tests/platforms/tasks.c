/* The listing of threads from /proc, which must leave out workers that can never be stopped. */
#include <signal.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "os/interrupt.h"
#include "os/tasks.h"
#include "support/support.h"

static pthread_barrier_t barrier;

struct task {
    const char *name;
    bool blocks_signal;
    int id;
};

static void *pose(void *data)
{
    struct task *task = data;
    uint64_t mask = (uint64_t)task->blocks_signal << (MDN_INTERRUPT_SIGNAL - 1);
    syscall(SYS_rt_sigprocmask, SIG_SETMASK, &mask, NULL, sizeof mask);
    prctl(PR_SET_NAME, task->name);
    task->id = (int)syscall(SYS_gettid);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    return NULL;
}

static bool is_listed(const char *name, bool blocks_signal)
{
    static struct mdn_array threads;
    struct task task = {name, blocks_signal, 0};
    pthread_t thread;
    pthread_barrier_init(&barrier, NULL, 2);
    require(pthread_create(&thread, NULL, pose, &task) == 0);
    pthread_barrier_wait(&barrier);
    enum mdn_listing listing;
    while ((listing = mdn_os_list_tasks(&threads)) == MDN_LISTING_UNSTEADY)
        continue; /* the thread before this one is still ending */
    require(listing == MDN_LISTED);
    pthread_barrier_wait(&barrier);
    pthread_join(thread, NULL);
    for (size_t i = 0; i < threads.count; i++)
        if (((const struct mdn_libc_thread *)threads.items)[i].thread_id == task.id)
            return true;
    return false;
}

static void the_purger_and_io_urings_workers_are_left_out(void **state)
{
    require(!is_listed("midden-purge", true));
    require(!is_listed("iou-wrk-1", true));
}

static void a_thread_that_only_has_such_a_name_is_listed(void **state)
{
    require(is_listed("midden-purge", false));
    require(is_listed("iou-wrk-1", false));
}

static void so_is_one_that_only_blocks_the_signal(void **state)
{
    require(is_listed("midden-purge2", true));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_purger_and_io_urings_workers_are_left_out),
        cmocka_unit_test(a_thread_that_only_has_such_a_name_is_listed),
        cmocka_unit_test(so_is_one_that_only_blocks_the_signal),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
