#include "os/helper.h"

#include <pthread.h>

#include "os/fallback.h"
#include "os/host.h"
#include "os/identity.h"
#include "os/loader.h"
#include "os/lock.h"
#include "os/syscall.h"
#include "os/thread.h"
#include "os/thread_exit.h"

/* Whoever changes ABSENT to STARTING owns the helper's fields until it stores another state. The
   thread itself stores RUNNING, and at last ABSENT, a moment before it has quite gone. */
enum { ABSENT, STARTING, RUNNING };

#define COMPARISON_INTERVAL_NS (250 * MDN_NS_PER_MS)

/* A helper may be waiting for a lock that its dismisser holds, under a signal handler or a hook. */
#define PATIENCE_NS (5000 * MDN_NS_PER_MS)

static uint32_t state_of(const struct mdn_helper *helper)
{
    return __atomic_load_n(&helper->state, __ATOMIC_SEQ_CST);
}

static bool change_state(struct mdn_helper *helper, uint32_t from, uint32_t to)
{
    return __atomic_compare_exchange_n(&helper->state, &from, to, false, __ATOMIC_SEQ_CST,
                                       __ATOMIC_SEQ_CST);
}

bool mdn_helper_is_running(const struct mdn_helper *helper)
{
    return state_of(helper) != ABSENT;
}

/* A child of vfork shares our memory, but not our threads. */
static bool is_own_process(void)
{
    return MDN_SYSCALL(getpid, 0) == mdn_load(&mdn_host->process_id);
}

static bool allows_all(const uint8_t *calls, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (!mdn_host_allows(calls[i]))
            return false;
    return true;
}

static bool host_allows_thread(bool is_bare)
{
    static const uint8_t ours[] = {MDN_CALL_clone,         MDN_CALL_exit,          MDN_CALL_mmap,
                                   MDN_CALL_futex,         MDN_CALL_tgkill,        MDN_CALL_gettid,
                                   MDN_CALL_clock_gettime, MDN_CALL_rt_sigprocmask};
    static const uint8_t libcs[] = {MDN_CALL_clone3,          MDN_CALL_rseq,
                                    MDN_CALL_set_robust_list, MDN_CALL_mprotect,
                                    MDN_CALL_munmap,          MDN_CALL_madvise_dontneed,
                                    MDN_CALL_rt_sigaction};
    return allows_all(ours, sizeof ours) && (is_bare || allows_all(libcs, sizeof libcs));
}

static void run_helper(void *data)
{
    struct mdn_helper *self = data;
    MDN_SYSCALL(prctl, PR_SET_NAME, self->name);
    self->has_own_descriptors =
        self->is_bare && MDN_SYSCALL(close_range, 0, -1, MDN_CLOSE_RANGE_UNSHARE) == 0;
    mdn_store(&self->compared_ns, mdn_os_now_ns());
    mdn_store(&self->thread_id, mdn_os_thread_id());
    mdn_store_release(&self->state, RUNNING);
    /* Whoever adds work and then finds us running must be able to count on us. */
    do {
        self->run(self);
        mdn_store(&self->left_ns, mdn_os_now_ns());
        __atomic_store_n(&self->state, ABSENT, __ATOMIC_SEQ_CST);
    } while (self->has_work && !mdn_load(&self->is_dismissed) && self->has_work() &&
             change_state(self, ABSENT, RUNNING));
}

static void *run_libc_thread(void *helper)
{
    run_helper(helper);
    return NULL;
}

static int create_libc_thread(struct mdn_helper *helper, size_t stack_bytes)
{
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    if (stack_bytes)
        pthread_attr_setstacksize(&attributes, stack_bytes);
    int error = pthread_create(&thread, &attributes, run_libc_thread, helper);
    pthread_attr_destroy(&attributes);
    return error;
}

/* The thread inherits a mask that blocks all the program's signals. libc's own still reach a thread
   of libc's. */
static bool create_thread(struct mdn_helper *helper)
{
    int saved_errno = errno, error;
    sigset_t all;
    sigfillset(&all);
    uint64_t blocked = helper->is_bare ? UINT64_MAX : *(const uint64_t *)&all, before = 0;
    if (MDN_SYSCALL(rt_sigprocmask, SIG_SETMASK, &blocked, &before, sizeof blocked) != 0)
        return false;
    helper->starter_signal_mask = before;
    if (helper->is_bare)
        error = !mdn_bare_thread_start(&helper->bare, run_helper, helper);
    /* The program's thread-locals come out of the stack, and may not fit a small one. */
    else if ((error = create_libc_thread(helper, helper->may_be_last ? 0 : MDN_MIB)) == EINVAL)
        error = create_libc_thread(helper, 0);
    /* No filter can have come meanwhile, since a pause waits for us. */
    MDN_SYSCALL(rt_sigprocmask, SIG_SETMASK, &before, NULL, sizeof before);
    errno = saved_errno;
    return !error;
}

/* Of one that has left. In time another thread may get its id, so that is not asked after for long.
   The kernel also says when a bare thread's stack is free. */
static bool has_gone(struct mdn_helper *helper)
{
    int thread_id = mdn_load(&helper->thread_id);
    return !mdn_load_acquire(&helper->bare.id) &&
           (!thread_id || mdn_os_now_ns() - mdn_load(&helper->left_ns) > PATIENCE_NS / 2 ||
            mdn_os_thread_is_gone(thread_id));
}

/* Polls, ever less often, until it holds. False if that takes too long. */
static bool await(bool (*is_done)(struct mdn_helper *), struct mdn_helper *helper)
{
    for (uint64_t waited_ns = 0, step_ns; !is_done(helper); waited_ns += step_ns) {
        if (waited_ns > PATIENCE_NS)
            return false;
        step_ns = mdn_min(MDN_NS_PER_MS / 50 + waited_ns / 4, 10 * MDN_NS_PER_MS);
        mdn_os_sleep(step_ns);
    }
    return true;
}

static void add_to_list(struct mdn_helper *helper)
{
    helper->is_listed = true;
    helper->next = mdn_load(&mdn_host->helpers);
    while (!__atomic_compare_exchange_n(&mdn_host->helpers, &helper->next, helper, true,
                                        __ATOMIC_SEQ_CST, __ATOMIC_RELAXED))
        continue;
}

static bool is_time_to_compare(struct mdn_helper *helper)
{
    uint64_t now = mdn_os_now_ns();
    if (now - mdn_load(&helper->compared_ns) < COMPARISON_INTERVAL_NS)
        return false;
    mdn_store(&helper->compared_ns, now);
    return true;
}

static void compare_with(struct mdn_helper *helper, int thread_id, bool may_open_files)
{
    static struct mdn_fallback left = {.what =
                                           "helpers ended for a change made behind libc's back"};
    struct mdn_likeness likeness =
        mdn_os_compare_threads(thread_id, mdn_load(&helper->thread_id), may_open_files);
    mdn_host_note_filters(likeness.filters);
    if ((likeness.differ || !host_allows_thread(helper->is_bare)) &&
        !__atomic_exchange_n(&helper->is_dismissed, true, __ATOMIC_RELAXED))
        mdn_fallback_count(&left);
}

bool mdn_helper_must_leave(struct mdn_helper *self)
{
    if (!mdn_load(&self->is_dismissed) && is_time_to_compare(self)) {
        int main_id = mdn_load(&mdn_host->process_id);
        compare_with(self, main_id, self->has_own_descriptors);
        if (self->starter_id != main_id)
            compare_with(self, self->starter_id, self->has_own_descriptors);
    }
    return mdn_load(&self->is_dismissed);
}

void mdn_helper_stand_in(struct mdn_helper *self)
{
    MDN_SYSCALL(rt_sigprocmask, SIG_SETMASK, &self->starter_signal_mask, NULL, sizeof(uint64_t));
}

/* libc has the last of its threads run the exit handlers, so ours end before their starters do. */
static void dismiss_own_helpers(void)
{
    int thread_id = mdn_os_thread_id();
    struct mdn_helper *helper = mdn_load_acquire(&mdn_host->helpers);
    for (; helper; helper = helper->next)
        if (!helper->is_bare && !helper->may_be_last && mdn_load(&helper->starter_id) == thread_id)
            mdn_helper_dismiss(helper);
}

static enum mdn_helper_start start_absent(struct mdn_helper *helper)
{
    static struct mdn_fallback refused = {.what = "helper threads could not be started"};
    if (!helper->is_listed)
        add_to_list(helper);
    /* Sequentially consistent: either a pause sees our state, or we see its count. */
    if (__atomic_load_n(&mdn_host->pauses, __ATOMIC_SEQ_CST) ||
        (!helper->is_bare && mdn_os_holds_loader_lock()))
        return MDN_HELPER_LATER;
    if (host_allows_thread(helper->is_bare) && is_own_process() && await(has_gone, helper)) {
        mdn_store(&helper->is_dismissed, false);
        mdn_store(&helper->starter_id, mdn_os_thread_id());
        if (!helper->is_bare)
            mdn_os_at_thread_exit(dismiss_own_helpers);
        if (create_thread(helper))
            return MDN_HELPER_RUNS;
    }
    mdn_fallback_count(&refused);
    return MDN_HELPER_REFUSED;
}

enum mdn_helper_start mdn_helper_start(struct mdn_helper *helper)
{
    if (!change_state(helper, ABSENT, STARTING)) {
        /* One of the program's own threads may open files, so it can compare more. */
        if (state_of(helper) == RUNNING && !helper->is_bare && is_time_to_compare(helper))
            compare_with(helper, mdn_os_thread_id(), true);
        return MDN_HELPER_RUNS;
    }
    enum mdn_helper_start result = start_absent(helper);
    if (result != MDN_HELPER_RUNS)
        mdn_store_release(&helper->state, ABSENT);
    return result;
}

static bool urge_to_leave(struct mdn_helper *helper)
{
    uint32_t state = state_of(helper);
    if (state == RUNNING) {
        mdn_store(&helper->is_dismissed, true);
        helper->wake();
    }
    return state == ABSENT && has_gone(helper);
}

void mdn_helper_dismiss(struct mdn_helper *helper)
{
    static struct mdn_fallback stuck = {.what = "helper threads did not end in time"};
    if ((!mdn_helper_is_running(helper) && has_gone(helper)) || !is_own_process() ||
        mdn_load(&helper->thread_id) == mdn_os_thread_id())
        return;
    int saved_errno = errno;
    if (!await(urge_to_leave, helper))
        mdn_fallback_warn(&stuck,
                          "the thread %s is busy, and keeps the program's old privileges until it "
                          "can end",
                          helper->name);
    /* Its id goes a moment before its place in the process does, under a lock that this takes. */
    MDN_SYSCALL(rt_sigpending, &(uint64_t){0}, sizeof(uint64_t));
    errno = saved_errno;
}

void mdn_helper_forget(struct mdn_helper *helper)
{
    helper->state = ABSENT;
    helper->thread_id = helper->bare.id = 0;
}

void mdn_helpers_dismiss(void)
{
    struct mdn_helper *helper = __atomic_load_n(&mdn_host->helpers, __ATOMIC_SEQ_CST);
    for (; helper; helper = helper->next)
        mdn_helper_dismiss(helper);
}

/* Inside another pause, or in a child that shares our memory, neither of these touches a
   thread-local, not even errno: see clone in guest/confinement.c. */
bool mdn_helpers_pause(void)
{
    bool is_outermost = __atomic_fetch_add(&mdn_host->pauses, 1, __ATOMIC_SEQ_CST) == 0;
    mdn_helpers_dismiss();
    return is_outermost;
}

void mdn_helpers_resume(void)
{
    struct mdn_helper *helper = mdn_load_acquire(&mdn_host->helpers);
    if (__atomic_sub_fetch(&mdn_host->pauses, 1, __ATOMIC_SEQ_CST) != 0 || !helper ||
        !is_own_process())
        return;
    int saved_errno = errno;
    for (; helper; helper = helper->next)
        if (helper->resume)
            helper->resume();
    errno = saved_errno;
}
