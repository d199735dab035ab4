#include "world/asking.h"

#include "heap/heap.h"
#include "os/tasks.h"
#include "os/thread.h"
#include "os/vfork.h"
#include "world/answer.h"

/* How long to wait for a thread that cannot take the signal. libc blocks every signal for a moment
   in pthread_create and posix_spawn. A child of vfork may be waiting for our locks, or for a
   stopped thread. */
#define TIMEOUT_NS (250 * MDN_NS_PER_MS)

/* For one that seems able to: it may be waiting for a disk, or for a CPU. */
#define LONGEST_TIMEOUT_NS (40 * TIMEOUT_NS)

struct mdn_attempt mdn_attempt;

bool mdn_attempt_fail(enum mdn_obstacle obstacle, int thread_id)
{
    mdn_attempt.obstacle = obstacle;
    mdn_attempt.obstacle_id = thread_id;
    return false;
}

/* The threads are not a vfork child's to signal, and it would take them all for ended. */
bool mdn_attempt_begin(void)
{
    mdn_attempt = (struct mdn_attempt){MDN_NO_OBSTACLE, 0, false};
    return !mdn_os_is_vfork_child() ||
           mdn_attempt_fail(MDN_OBSTACLE_VFORK_CHILD, mdn_os_thread_id());
}

/* False if it has answered after all. */
static bool withdraw(struct mdn_thread *thread)
{
    if (!mdn_thread_change_state(thread, MDN_THREAD_ASKED, MDN_THREAD_RUNNING))
        return false;
    mdn_relay_claim(&thread->asking);
    mdn_answer_count();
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

/* No unstoppable stretch sleeps. So a thread that has postponed its stop and is asleep is in one of
   the program's handlers, which may be waiting for a thread that we have stopped. */
static enum mdn_task_state task_state_of(const struct mdn_thread *thread)
{
    enum mdn_task_state task = mdn_os_task_state(thread->id, MDN_INTERRUPT_SIGNAL);
    return task == MDN_TASK_ASLEEP && !mdn_load(&thread->stop_postponed) ? MDN_TASK_READY : task;
}

/* A thread that was ending when it was asked never answers. False to give up on one. */
static bool check_unanswered(struct mdn_thread *thread, uint64_t waited_ns)
{
    enum mdn_task_state task = waited_ns >= 8 * MDN_NS_PER_MS      ? task_state_of(thread)
                               : mdn_os_thread_is_gone(thread->id) ? MDN_TASK_ENDED
                                                                   : MDN_TASK_READY;
    if (task == MDN_TASK_ENDED && withdraw(thread)) {
        remove_ended(thread);
    } else if (waited_ns >= (task == MDN_TASK_READY ? LONGEST_TIMEOUT_NS : TIMEOUT_NS)) {
        mdn_store(&thread->unresponsive, true);
        if (withdraw(thread))
            return mdn_attempt_fail(obstacle_of(task), thread->id);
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
        bool is_unsent = mdn_relay_claim(&thread->asking);
        if ((ask_again || is_unsent) && mdn_os_prepare_interrupts(mdn_answer_interrupt) &&
            mdn_os_interrupt(thread->id, thread) != MDN_SENT && is_unsent)
            mdn_relay_offer(&thread->asking);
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
    for (uint32_t unanswered; (unanswered = mdn_load_acquire(&mdn_handshake.unanswered));) {
        uint64_t step_ns = mdn_min(MDN_NS_PER_MS / 4 + waited_ns / 2, 50 * MDN_NS_PER_MS);
        if (mdn_os_spin_then_wait(&mdn_handshake.unanswered, unanswered, step_ns))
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
    enum mdn_task_state task = task_state_of(thread);
    if (task == MDN_TASK_READY || task == MDN_TASK_ENDED || !mdn_load(&thread->unresponsive))
        return false;
    /* With no way to tell, the signal may have been lost: wait in full every other time. */
    if (task == MDN_TASK_UNKNOWN && thread->asked_unreliably)
        mdn_store(&thread->unresponsive, false);
    mdn_attempt_fail(obstacle_of(task), thread->id);
    return true;
}

static bool mark_asked(struct mdn_thread *thread)
{
    if (is_still_unresponsive(thread))
        return false;
    if (!mdn_attempt.is_prepared &&
        !(mdn_attempt.is_prepared = mdn_os_prepare_interrupts(mdn_answer_interrupt)))
        return mdn_attempt_fail(MDN_OBSTACLE_NO_SIGNAL, thread->id);
    thread->asked_unreliably = false;
    thread->known = (struct mdn_known_roots){0};
    __atomic_add_fetch(&mdn_handshake.unanswered, 1, __ATOMIC_RELAXED);
    mdn_store_release(&thread->state, MDN_THREAD_ASKED);
    return true;
}

/* Any record that is ASKED may be removed meanwhile, this one too. */
static bool summon_by_other_means(struct mdn_thread *thread)
{
    enum mdn_send_result result = mdn_os_interrupt(thread->id, thread);
    thread->asked_unreliably = result == MDN_SEND_AGAIN;
    if (result == MDN_SEND_AGAIN)
        return await_answers(true);
    if (result == MDN_SENT || !withdraw(thread))
        return true;
    if (result == MDN_SEND_FAILED)
        return mdn_attempt_fail(MDN_OBSTACLE_NO_SIGNAL, thread->id);
    remove_ended(thread);
    return true;
}

/* The other means serve one thread at a time, so the relay is used only once a signal has gone by
   the queue. */
static bool summon_chosen(bool (*chooses)(struct mdn_thread *thread, void *data), void *data)
{
    struct mdn_relay relay = {0};
    bool can_relay = false;
    for (struct mdn_thread *thread = mdn_thread_first(), *next; thread; thread = next) {
        next = thread->next;
        if (thread == mdn_this_thread || !chooses(thread, data) ||
            mdn_load(&thread->state) != MDN_THREAD_RUNNING)
            continue;
        if (!mark_asked(thread))
            return false;
        if (can_relay)
            mdn_relay_add(&relay, &thread->asking);
        else if (!(can_relay = mdn_answer_summon(thread)) && !summon_by_other_means(thread))
            return false;
    }
    for (struct mdn_relay_node *node = relay.first; node; node = node->next) {
        struct mdn_thread *thread = MDN_THREAD_OF(node, asking);
        if (mdn_relay_claim(node) && !mdn_answer_summon(thread) && !summon_by_other_means(thread))
            return false;
    }
    return true;
}

/* The heap is held until they have answered, so that none stops inside it. */
bool mdn_ask_threads(bool (*chooses)(struct mdn_thread *thread, void *data), void *data)
{
    mdn_heap_hold();
    bool stopped = summon_chosen(chooses, data) && await_answers(false);
    mdn_heap_release();
    return stopped;
}

/* Whether it may be asleep on its state. One that parks sleeps on the program's futex. */
static bool resume(struct mdn_thread *thread)
{
    bool parks = mdn_load(&thread->parks);
    __atomic_store_n(&thread->state, parks ? MDN_THREAD_PARKED : MDN_THREAD_RUNNING,
                     __ATOMIC_SEQ_CST);
    return !parks || !__atomic_load_n(&thread->parks, __ATOMIC_SEQ_CST);
}

void mdn_resume_thread(struct mdn_thread *thread)
{
    if (mdn_load(&thread->state) == MDN_THREAD_STOPPED && resume(thread))
        mdn_os_wake(&thread->state, 1);
}

void mdn_resume_threads(void)
{
    struct mdn_relay relay = {0};
    for (struct mdn_thread *thread = mdn_thread_first(); thread; thread = thread->next)
        if (!withdraw(thread) && mdn_load(&thread->state) == MDN_THREAD_STOPPED && !thread->held &&
            resume(thread))
            mdn_relay_add(&relay, &thread->waking);
    for (struct mdn_relay_node *node = relay.first; node; node = node->next)
        if (mdn_relay_claim(node))
            mdn_os_wake(&MDN_THREAD_OF(node, waking)->state, 1);
}
