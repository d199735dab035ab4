#include "world/stop.h"

#include <limits.h>

#include "heap/heap.h"
#include "os/idle_wait.h"
#include "os/lock.h"
#include "os/stop_turn.h"
#include "os/tasks.h"
#include "os/thread.h"
#include "os/vfork.h"
#include "world/tools.h"

/* How long to wait for a thread that cannot take the signal. libc blocks every signal for a moment
   in pthread_create and posix_spawn. A child of vfork may be waiting for our locks, or for a
   stopped thread. */
#define TIMEOUT_NS (250 * MDN_NS_PER_MS)

/* For one that seems able to: it may be waiting for a disk, or for a CPU. */
#define LONGEST_TIMEOUT_NS (40 * TIMEOUT_NS)

/* A parked thread's own signals wait, so it parks no longer than this, and only if that is likely
   to spare it a stop. */
#define PARK_NS (50 * MDN_NS_PER_MS)

enum { MOST_LISTINGS = 1000, LEAST_THREADS_TO_PARK = 8 };

/* Listed threads that have ended or not yet begun. The digest tells if two listings had the same.
 */
struct absent_threads {
    size_t count;
    uint64_t digest;
};

static struct {
    uint32_t unanswered; /* threads that are ASKED */
    uint32_t resumes;    /* what stopped threads sleep on */
    enum mdn_obstacle obstacle;
    int obstacle_id;
    bool expects_threads, is_prepared;
    struct mdn_census census;
    bool holds_heap, took_turn;
    bool allows_parking;
    uint64_t parking_until_ns; /* for a stop that begins before then */
    struct absent_threads absent;
    struct mdn_array known_ids;
} stop;

/* Always false, for the caller to return. */
static bool fail(enum mdn_obstacle obstacle, int thread_id)
{
    stop.obstacle = obstacle;
    stop.obstacle_id = thread_id;
    return false;
}

static bool change_state(struct mdn_thread *thread, uint32_t from, uint32_t to)
{
    return __atomic_compare_exchange_n(&thread->state, &from, to, false, __ATOMIC_ACQ_REL,
                                       __ATOMIC_ACQUIRE);
}

static void count_answer(void)
{
    if (__atomic_sub_fetch(&stop.unanswered, 1, __ATOMIC_ACQ_REL) == 0)
        mdn_os_wake(&stop.unanswered, 1);
}

static void spin_while_stopped(const struct mdn_thread *thread)
{
    enum { MOST_SPINS = 20000 }; /* some hundreds of microseconds */
    enum { SPINS_PER_YIELD = 100 };
    for (int spin = 0; spin < MOST_SPINS && mdn_load(&thread->state) == MDN_THREAD_STOPPED;
         spin++) {
        /* One that has not answered may be waiting for this CPU. */
        if (spin % SPINS_PER_YIELD == 0 && mdn_load(&stop.unanswered))
            mdn_os_yield();
        mdn_cpu_relax();
    }
}

static void await_resume(struct mdn_thread *thread)
{
    for (;;) {
        uint32_t resumes = mdn_load_acquire(&stop.resumes), state = MDN_THREAD_PARKED;
        if (__atomic_compare_exchange_n(&thread->state, &state, MDN_THREAD_RUNNING, false,
                                        __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE) ||
            state != MDN_THREAD_STOPPED)
            return;
        mdn_os_wait(&stop.resumes, resumes, MDN_FOREVER);
    }
}

static void on_interrupt(void *token, const struct mdn_interruption *where)
{
    int id = mdn_os_thread_id();
    struct mdn_thread *thread = token ? token : mdn_thread_find(id);
    if (!thread || mdn_load(&thread->id) != id)
        return;
    mdn_store(&thread->unresponsive, false);
    if (mdn_load(&thread->unstoppable)) {
        mdn_store(&thread->stop_postponed, true);
        return;
    }
    if (mdn_load_acquire(&thread->state) != MDN_THREAD_ASKED)
        return;
    thread->thread_pointer = mdn_cpu_thread_pointer();
    thread->place = *where;
    mdn_tools_note_place(thread);
    bool parks = mdn_load(&thread->may_park) && mdn_os_is_idle_wait(where->context);
    mdn_store(&thread->parks, parks);
    if (!change_state(thread, MDN_THREAD_ASKED, MDN_THREAD_STOPPED))
        return;
    count_answer();
    if (parks) {
        mdn_os_continue_idle_wait(where->context, PARK_NS);
        mdn_store(&thread->parks, false);
    } else if (mdn_load(&thread->spins)) {
        spin_while_stopped(thread);
    }
    await_resume(thread);
}

void mdn_world_expect_threads(void)
{
    if (mdn_load_acquire(&stop.expects_threads))
        return;
    mdn_world_lock();
    mdn_os_prepare_interrupts(on_interrupt);
    mdn_store_release(&stop.expects_threads, true);
    mdn_world_unlock();
}

/* By a signal to ourselves, so that there is one way to be stopped. If it cannot be sent, the
   stopper asks again or gives up. */
void mdn_world_stop_now(struct mdn_thread *self)
{
    mdn_store(&self->stop_postponed, false);
    mdn_os_interrupt(mdn_os_thread_id(), self);
}

/* False if it has answered after all. */
static bool withdraw(struct mdn_thread *thread)
{
    if (!change_state(thread, MDN_THREAD_ASKED, MDN_THREAD_RUNNING))
        return false;
    count_answer();
    return true;
}

static void remove_ended(struct mdn_thread *thread)
{
    mdn_os_forget_interrupts(thread->id);
    mdn_thread_remove(thread);
}

static enum mdn_obstacle obstacle_of(enum mdn_task_state task)
{
    return task == MDN_TASK_BLOCKS_SIGNAL ? MDN_OBSTACLE_SIGNAL_BLOCKED
           : task == MDN_TASK_IN_VFORK    ? MDN_OBSTACLE_VFORK_PARENT
                                          : MDN_OBSTACLE_NO_ANSWER;
}

/* A thread that was ending when it was asked never answers. False to give up on one. */
static bool check_unanswered(struct mdn_thread *thread, uint64_t waited_ns)
{
    enum mdn_task_state task = waited_ns >= 8 * MDN_NS_PER_MS
                                   ? mdn_os_task_state(thread->id, MDN_INTERRUPT_SIGNAL)
                               : mdn_os_thread_is_gone(thread->id) ? MDN_TASK_ENDED
                                                                   : MDN_TASK_READY;
    if (task == MDN_TASK_ENDED && withdraw(thread)) {
        remove_ended(thread);
    } else if (waited_ns >= (task == MDN_TASK_READY ? LONGEST_TIMEOUT_NS : TIMEOUT_NS)) {
        mdn_store(&thread->unresponsive, true);
        if (withdraw(thread))
            return fail(obstacle_of(task), thread->id);
        mdn_store(&thread->unresponsive, false);
    }
    return true;
}

static bool check_all_unanswered(uint64_t waited_ns, bool ask_again)
{
    for (struct mdn_thread *thread = mdn_thread_first(), *next; thread; thread = next) {
        next = thread->next;
        if (mdn_load(&thread->state) != MDN_THREAD_ASKED)
            continue;
        if (ask_again && mdn_os_prepare_interrupts(on_interrupt))
            mdn_os_interrupt(thread->id, thread);
        if (!check_unanswered(thread, waited_ns))
            return false;
    }
    return true;
}

/* Even a signal that was sent is repeated now and then: musl installs its own handler at the first
   pthread_cancel, and that may have taken it. */
static bool await_answers(bool keep_asking)
{
    uint64_t waited_ns = 0, next_asking_ns = 2 * TIMEOUT_NS;
    for (uint32_t unanswered; (unanswered = mdn_load_acquire(&stop.unanswered));) {
        uint64_t step_ns = mdn_min(MDN_NS_PER_MS / 4 + waited_ns / 2, 50 * MDN_NS_PER_MS);
        if (mdn_os_spin_then_wait(&stop.unanswered, unanswered, step_ns))
            continue;
        waited_ns += step_ns;
        bool is_due = waited_ns >= next_asking_ns;
        next_asking_ns <<= is_due;
        if (!check_all_unanswered(waited_ns, is_due || keep_asking))
            return false;
    }
    return true;
}

/* Its last signal is still pending, so there is no need to wait for it again. */
static bool is_still_unresponsive(struct mdn_thread *thread)
{
    if (!mdn_load(&thread->unresponsive))
        return false;
    enum mdn_task_state task = mdn_os_task_state(thread->id, MDN_INTERRUPT_SIGNAL);
    if (task == MDN_TASK_READY || task == MDN_TASK_ENDED || !mdn_load(&thread->unresponsive))
        return false;
    /* With no way to tell, the signal may have been lost: wait in full every other time. */
    if (task == MDN_TASK_UNKNOWN && thread->asked_unreliably)
        mdn_store(&thread->unresponsive, false);
    fail(obstacle_of(task), thread->id);
    return true;
}

/* Any record that is ASKED may be removed meanwhile, this one too. */
static bool ask(struct mdn_thread *thread)
{
    if (is_still_unresponsive(thread))
        return false;
    if (!stop.is_prepared && !(stop.is_prepared = mdn_os_prepare_interrupts(on_interrupt)))
        return fail(MDN_OBSTACLE_NO_SIGNAL, thread->id);
    __atomic_add_fetch(&stop.unanswered, 1, __ATOMIC_RELAXED);
    mdn_store(&thread->may_park, stop.allows_parking && !thread->attached);
    mdn_store_release(&thread->state, MDN_THREAD_ASKED);
    enum mdn_send_result result = mdn_os_interrupt(thread->id, thread);
    thread->asked_unreliably = result == MDN_SEND_AGAIN;
    if (result == MDN_SEND_AGAIN)
        return await_answers(true);
    if (result == MDN_SENT || !withdraw(thread))
        return true;
    if (result == MDN_SEND_FAILED)
        return fail(MDN_OBSTACLE_NO_SIGNAL, thread->id);
    remove_ended(thread);
    return true;
}

/* A parked thread is stopped at once. */
static bool must_be_asked(struct mdn_thread *thread)
{
    if (mdn_load(&thread->state) == MDN_THREAD_PARKED)
        change_state(thread, MDN_THREAD_PARKED, MDN_THREAD_STOPPED);
    return mdn_load(&thread->state) == MDN_THREAD_RUNNING;
}

/* The heap is held until they have answered, so that none stops inside it. */
static bool stop_known_threads(void)
{
    bool asked_all = true;
    mdn_heap_hold();
    for (struct mdn_thread *thread = mdn_thread_first(), *next; thread && asked_all;
         thread = next) {
        next = thread->next;
        if (thread != mdn_this_thread && must_be_asked(thread))
            asked_all = ask(thread);
    }
    bool stopped = asked_all && await_answers(false);
    mdn_heap_release();
    return stopped;
}

/* Gives records to listed threads that have none, and counts them; -1 when memory runs out. */
static int add_unknown_threads(struct absent_threads *absent)
{
    struct mdn_array *known = &stop.known_ids;
    known->count = 0;
    for (struct mdn_thread *thread = mdn_thread_first(); thread; thread = thread->next)
        if (!mdn_array_push(known, &(uintptr_t){(uintptr_t)thread->id}, sizeof(uintptr_t)))
            return -1;
    mdn_array_sort(known, sizeof(uintptr_t));
    struct mdn_libc_thread *listed = stop.census.libc_threads.items;
    int added = 0;
    for (size_t i = 0; i < stop.census.libc_threads.count; i++) {
        uintptr_t id = (uintptr_t)listed[i].thread_id;
        size_t at = mdn_array_search(known, sizeof id, id);
        listed[i].has_record = at < known->count && ((uintptr_t *)known->items)[at] == id;
        if (listed[i].has_record || listed[i].thread_pointer == mdn_cpu_thread_pointer())
            continue;
        if (!id || mdn_os_thread_is_gone((int)id)) {
            absent->count++;
            absent->digest += listed[i].thread_pointer + id;
            absent->digest *= UINT64_C(0x9e3779b97f4a7c15);
            continue;
        }
        if (!mdn_thread_add((int)id))
            return -1;
        added++;
    }
    return added;
}

static enum mdn_listing list_threads(void)
{
    enum mdn_listing listing = mdn_libc_list_threads(&stop.census.libc_threads);
    return listing == MDN_LISTING_UNAVAILABLE ? mdn_os_list_tasks(&stop.census.libc_threads)
                                              : listing;
}

/* A running thread may start others, so go round until a listing shows nobody new. One that has
   ended since the last listing may have left a child that this one missed. */
static bool stop_all_threads(void)
{
    stop.absent = (struct absent_threads){0};
    for (int round = 0, added = 0; round < MOST_LISTINGS && added >= 0; round++) {
        if (!stop_known_threads())
            return false;
        struct absent_threads before = stop.absent;
        stop.absent = (struct absent_threads){0};
        enum mdn_listing listing = list_threads();
        if (listing == MDN_LISTING_UNAVAILABLE)
            return fail(MDN_OBSTACLE_NO_THREAD_LIST, mdn_this_thread->id);
        added = add_unknown_threads(&stop.absent);
        if (!added && listing == MDN_LISTED &&
            (!stop.absent.count || stop.absent.digest == before.digest))
            return true;
    }
    return fail(MDN_OBSTACLE_NO_CENSUS, mdn_this_thread->id);
}

bool mdn_world_has_late_threads(void)
{
    mdn_assert_stopped();
    struct absent_threads absent = {0};
    if (!stop.census.others_run)
        return false;
    if (list_threads() != MDN_LISTED || add_unknown_threads(&absent))
        return true;
    /* If fewer are absent than before, one has been joined, which starts nothing. */
    return absent.count >= stop.absent.count && absent.digest != stop.absent.digest;
}

static void wake_stopped(void)
{
    __atomic_add_fetch(&stop.resumes, 1, __ATOMIC_RELEASE);
    mdn_os_wake(&stop.resumes, INT_MAX);
}

void mdn_world_resume(void)
{
    mdn_assert_world_locked();
    bool any = false;
    size_t unattached = 0;
    if (stop.holds_heap)
        mdn_heap_release();
    stop.holds_heap = stop.census.others_run = false;
    for (struct mdn_thread *thread = mdn_thread_first(); thread; thread = thread->next) {
        if (!withdraw(thread) && mdn_load(&thread->state) == MDN_THREAD_STOPPED && !thread->held) {
            mdn_store_release(&thread->state,
                              mdn_load(&thread->parks) ? MDN_THREAD_PARKED : MDN_THREAD_RUNNING);
            any = true;
        }
        unattached += !thread->attached;
    }
    stop.allows_parking = false;
    stop.parking_until_ns = unattached >= LEAST_THREADS_TO_PARK ? mdn_os_now_ns() + PARK_NS : 0;
    if (any)
        wake_stopped();
    if (stop.took_turn)
        mdn_os_give_stop_turn();
    stop.took_turn = false;
}

/* The threads are not a vfork child's to signal, and it would take them all for ended. */
static bool begin_attempt(void)
{
    stop.obstacle = MDN_NO_OBSTACLE;
    stop.is_prepared = false;
    return !mdn_os_is_vfork_child() || fail(MDN_OBSTACLE_VFORK_CHILD, mdn_os_thread_id());
}

static bool any_thread_is_blocking(void)
{
    for (const struct mdn_thread *thread = mdn_thread_first(); thread; thread = thread->next)
        if (mdn_load(&thread->state) == MDN_THREAD_BLOCKING)
            return true;
    return false;
}

static bool stop_and_take_census(struct mdn_thread *self)
{
    stop.took_turn |= mdn_os_take_stop_turn();
    /* A fork that ran no handlers changed it. */
    mdn_store(&self->id, mdn_os_thread_id());
    if (!mdn_os_can_probe())
        return fail(MDN_OBSTACLE_NO_PROBE, self->id);
    self->place.signal_stack = mdn_os_signal_stack();
    mdn_tools_note_place(self);
    stop.allows_parking = stop.parking_until_ns && mdn_os_now_ns() < stop.parking_until_ns;
    if (!stop_all_threads())
        return false;
    if (!mdn_tools_prepare_search())
        return fail(MDN_OBSTACLE_ASAN, self->id);
    /* The purger and blocking threads still run, and must not change the heap under a search. */
    mdn_heap_hold();
    stop.holds_heap = true;
    stop.census.others_run = any_thread_is_blocking();
    return mdn_os_list_objects(&stop.census.objects, stop.census.others_run) ||
           fail(MDN_OBSTACLE_NO_CENSUS, self->id);
}

bool mdn_world_stop(void)
{
    mdn_assert(mdn_world_is_locked_by_me() && mdn_this_thread);
    bool stopped = begin_attempt() && stop_and_take_census(mdn_this_thread);
    if (!stopped)
        mdn_world_resume();
    mdn_obstacle_note(stop.obstacle, stop.obstacle_id);
    return stopped;
}

MDN_SLOW bool mdn_world_call_at_place(bool (*run)(void *data), void *data)
{
    mdn_world_lock();
    mdn_thread_save_place(mdn_this_thread);
    mdn_keep(run); /* so that it is never inlined, which would put its variables in this frame */
    bool result = run(data);
    mdn_world_unlock();
    return result;
}

struct stopped_call {
    void (*run)(void *data);
    void *data;
};

static bool stop_and_call(void *data)
{
    const struct stopped_call *call = data;
    if (!mdn_world_stop())
        return false;
    call->run(call->data);
    mdn_world_resume();
    return true;
}

bool mdn_world_call_stopped(void (*run)(void *data), void *data)
{
    return mdn_world_call_at_place(stop_and_call, &(struct stopped_call){run, data});
}

enum mdn_obstacle mdn_world_obstacle(void)
{
    mdn_assert_world_locked();
    return stop.obstacle;
}

void mdn_world_forget_answers(void)
{
    stop.unanswered = 0;
    mdn_os_interrupts_after_fork();
}

const struct mdn_census *mdn_world_census(void)
{
    mdn_assert_stopped();
    return &stop.census;
}

static bool stop_one(struct mdn_thread *thread)
{
    mdn_heap_hold();
    bool stopped = ask(thread) && await_answers(false);
    mdn_heap_release();
    /* It may just have been woken to take a lock, and others would sleep on behind it. */
    mdn_world_wake_lock_waiters();
    return stopped;
}

struct mdn_thread *mdn_world_hold(int thread_id)
{
    mdn_assert_world_locked();
    if (!begin_attempt())
        return NULL;
    struct mdn_thread *thread = mdn_thread_find(thread_id);
    if (!thread && !(thread = mdn_thread_add(thread_id)))
        fail(MDN_OBSTACLE_NO_CENSUS, thread_id);
    else if (!must_be_asked(thread) || stop_one(thread))
        thread->held = thread->id == thread_id;
    if (stop.obstacle)
        mdn_obstacle_note(stop.obstacle, stop.obstacle_id);
    return thread && thread->held ? thread : NULL;
}

void mdn_world_let_go(struct mdn_thread *thread)
{
    mdn_assert_world_locked();
    thread->held = false;
    change_state(thread, MDN_THREAD_STOPPED, MDN_THREAD_RUNNING);
    wake_stopped();
}

void mdn_world_wait_while_held(const struct mdn_thread *thread)
{
    mdn_assert_world_locked();
    while (thread->held) {
        uint32_t resumes = mdn_load_acquire(&stop.resumes);
        mdn_world_unlock();
        mdn_os_wait(&stop.resumes, resumes, MDN_FOREVER);
        mdn_world_lock();
    }
}
