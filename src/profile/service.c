#include "profile/service.h"

#include <pthread.h>
#include <string.h>

#include "heap/pages.h"
#include "heap/purge.h"
#include "os/door.h"
#include "os/helper.h"
#include "os/lock.h"
#include "os/print.h"
#include "os/settings.h"
#include "os/sleepers.h"
#include "os/thread.h"
#include "os/thread_exit.h"
#include "profile/graph.h"
#include "profile/ledger.h"
#include "profile/sampler.h"

#define TICK_NS (250 * MDN_NS_PER_MS)
#define PATIENCE_NS (20 * TICK_NS)

static struct mdn_shared board_segment;

/* Reset in the child of a fork. */
static struct {
    bool has_started, main_has_ended;
    uint32_t departing, departed;
    const struct mdn_departure *departure;
} service;

/* Waits a tick at most, and returns the patience that this cost. A signal can end the wait at once,
   so it is timed; but time spent stopped costs no more than the tick. */
static uint64_t wait_a_tick(uint32_t *word, uint32_t value)
{
    uint64_t start_ns = mdn_os_now_ns();
    mdn_os_shared_wait(word, value, TICK_NS);
    return mdn_min(mdn_os_now_ns() - start_ns, TICK_NS);
}

/* False if it never does. */
static bool await_change(uint32_t *word, uint32_t value)
{
    for (uint64_t spent_ns = 0; spent_ns < PATIENCE_NS && mdn_load_acquire(word) == value;)
        spent_ns += wait_a_tick(word, value);
    return mdn_load_acquire(word) != value;
}

/* Returns once the command has the segment, or seems to have gone. */
static void offer(const struct mdn_shared *segment)
{
    struct mdn_board *board = board_segment.memory;
    uint32_t ours = (uint32_t)segment->id + 1, seen = 0;
    while (!__atomic_compare_exchange_n(&board->offer, &seen, ours, false, __ATOMIC_ACQ_REL,
                                        __ATOMIC_ACQUIRE)) {
        if (mdn_load(&board->deserted) || !await_change(&board->offer, seen))
            return;
        seen = 0;
    }
    __atomic_add_fetch(&board->bell, 1, __ATOMIC_RELEASE);
    mdn_os_shared_wake(&board->bell);
    mdn_store(&board->deserted, !await_change(&board->offer, ours));
}

/* The purger would change malloc's spans under the search, and no stop reaches it. */
static int take_graph(struct mdn_shared *graph, const struct mdn_departure *departure)
{
    mdn_purge_hold();
    int error = mdn_graph_take(graph, departure);
    mdn_purge_release();
    return error;
}

static void leave_last_graph(const struct mdn_departure *departure)
{
    struct mdn_shared graph;
    if (take_graph(&graph, departure) == 0)
        offer(&graph);
    mdn_store_release(&service.departed, true);
    mdn_os_shared_wake(&service.departed);
}

static void answer(struct mdn_helper *self, struct mdn_ledger *ledger, uint32_t asked)
{
    struct mdn_shared graph = {0};
    uint32_t taken = mdn_load(&ledger->taken);
    mdn_store(&ledger->heard, asked);
    int error = take_graph(&graph, NULL);
    ledger->graph_id = error ? -error : graph.id;
    mdn_store_release(&ledger->answered, asked);
    mdn_os_shared_wake(&ledger->answered);
    uint64_t spent_ns = 0;
    while (spent_ns < PATIENCE_NS && mdn_load(&ledger->taken) == taken &&
           !mdn_load(&service.departing) && !mdn_load(&self->is_dismissed))
        spent_ns += wait_a_tick(&ledger->taken, taken);
    mdn_os_shared_detach(&graph);
}

/* After pthread_exit in main a process ends with its last thread, which must not be ours. */
static bool is_last_thread(void)
{
    return mdn_load(&service.main_has_ended) && mdn_os_count_tasks() <= 2;
}

static void serve(struct mdn_helper *self)
{
    struct mdn_ledger *ledger = mdn_ledger();
    struct mdn_thread *thread = mdn_thread_attach();
    if (thread)
        mdn_thread_set_state(thread, MDN_THREAD_HELPER);
    while (!mdn_helper_must_leave(self)) {
        if (is_last_thread()) {
            mdn_helper_stand_in(self);
            break;
        }
        uint32_t asked = mdn_load_acquire(&ledger->asked);
        const struct mdn_departure *departure =
            __atomic_exchange_n(&service.departure, NULL, __ATOMIC_ACQUIRE);
        if (departure) {
            leave_last_graph(departure);
        } else if (asked != ledger->answered && !mdn_load(&service.departing)) {
            answer(self, ledger, asked);
        } else {
            mdn_os_shared_wait(&ledger->asked, asked, TICK_NS);
            mdn_ledger_lock();
            mdn_ledger_tick();
            mdn_ledger_unlock();
        }
    }
    mdn_thread_detach();
}

static void wake_listener(void)
{
    mdn_os_shared_wake(&mdn_ledger()->asked);
    mdn_os_shared_wake(&mdn_ledger()->taken);
}

static void start_listener(void);

/* It may be the process's last thread, which runs the exit handlers. */
static struct mdn_helper listener = {.name = "midden-profile",
                                     .may_be_last = true,
                                     .run = serve,
                                     .wake = wake_listener,
                                     .resume = start_listener};

static void start_listener(void)
{
    if (!service.has_started || !mdn_ledger() || mdn_load(&service.departing))
        return;
    mdn_sampler_look_away(true);
    mdn_helper_start(&listener);
    mdn_sampler_look_away(false);
}

/* False if the listener has left, and so never will. */
static bool have_listener_depart(struct mdn_ledger *ledger, const struct mdn_departure *departure)
{
    mdn_store_release(&service.departure, departure);
    __atomic_add_fetch(&ledger->asked, 1, __ATOMIC_RELEASE);
    mdn_os_shared_wake(&ledger->asked);
    for (uint64_t spent_ns = 0; spent_ns < PATIENCE_NS && mdn_load(&service.departure) &&
                                mdn_helper_is_running(&listener);)
        spent_ns += wait_a_tick(&service.departed, false);
    return mdn_helper_is_running(&listener) ||
           !__atomic_exchange_n(&service.departure, NULL, __ATOMIC_ACQUIRE);
}

void mdn_service_finish(void)
{
    struct mdn_departure departure = {.stack_pointer = mdn_cpu_stack_pointer()};
    mdn_cpu_save_registers(&departure.registers);
    departure.thread_id = mdn_os_thread_id();
    struct mdn_ledger *ledger = mdn_ledger();
    /* The child of vfork has its parent's ledger. */
    if (!ledger || ledger->process_id != mdn_os_process_id())
        return;
    /* A signal handler has interrupted the holder of a lock that the search would wait for. */
    if (mdn_lock_is_mine(&mdn_pages.lock) || mdn_ledger_is_locked_by_me())
        return;
    if (!__atomic_exchange_n(&service.departing, true, __ATOMIC_ACQ_REL)) {
        mdn_store(&ledger->ending, true);
        if (!have_listener_depart(ledger, &departure))
            leave_last_graph(&departure);
    }
    await_change(&service.departed, false);
}

static void note_main_has_ended(void)
{
    mdn_store(&service.main_has_ended, true);
}

static void start_thread(void)
{
    mdn_sampler_look_away(true);
    mdn_os_at_thread_exit(note_main_has_ended);
    mdn_sampler_look_away(false);
    service.has_started = true;
    start_listener();
}

static void restart_in_child(void)
{
    memset(&service, 0, sizeof service);
    mdn_helper_forget(&listener);
    if (mdn_ledger()) {
        offer(mdn_ledger_segment());
        start_thread();
    }
}

void mdn_service_start(void)
{
    if (mdn_ledger())
        start_thread();
}

bool mdn_service_join(const char *program)
{
    if (!mdn_settings.profile)
        return false;
    int error = mdn_door_attach(&board_segment, (int)(mdn_settings.profile - 1));
    const struct mdn_board *board = board_segment.memory;
    if (error || board_segment.bytes != sizeof *board || board->tag != MDN_BOARD_TAG) {
        mdn_os_shared_detach(&board_segment);
        mdn_print("%s is not profiled: its `midden profile` has ended, or is out of reach",
                  program);
        return false;
    }
    mdn_os_shared_bequeath(&board_segment, true);
    if ((error = mdn_ledger_open(program, board->sample_bytes))) {
        mdn_print("%s is not profiled: cannot get shared memory: %s", program, strerror(error));
        return false;
    }
    mdn_sampler_start(board->sample_bytes);
    offer(mdn_ledger_segment());
    mdn_os_thread_exit_start();
    pthread_atfork(NULL, NULL, restart_in_child);
    return true;
}
