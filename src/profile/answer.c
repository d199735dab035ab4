/* The handler may have interrupted anything. It calls nothing that allocates or that takes a lock
   of libc's, and turns the inquiry down if its thread is inside Midden. It holds off fork while it
   works, which also keeps other inquiries out. */
#include "profile/answer.h"

#include <errno.h>

#include "heap/fork.h"
#include "malloc/unloading.h"
#include "os/host.h"
#include "os/libc_threads.h"
#include "os/side_stack.h"
#include "os/stop_turn.h"
#include "os/thread.h"
#include "profile/graph.h"
#include "profile/ledger.h"
#include "profile/resident.h"
#include "profile/sampler.h"
#include "world/threads.h"

/* The linker defines these. */
extern MDN_HIDDEN const char library_start[] __asm__("__ehdr_start");
extern MDN_HIDDEN const char library_end[] __asm__("_end");

/* Whoever holds off fork owns this. */
static struct {
    struct mdn_side_stack stack;
    struct mdn_inquiry question;
    struct mdn_departure place;
    struct mdn_shared graph;
    int error;
} work;

static int open_ledger(void)
{
    if (!mdn_world_has_started()) {
        mdn_libc_learn_without_loader();
        mdn_world_start(NULL);
    }
    mdn_unloading_watch();
    int error = mdn_ledger_open_late(program_invocation_name);
    if (!error)
        mdn_ledger()->born_unix_ns = work.question.born_unix_ns;
    return error;
}

static int take_snapshot(void)
{
    bool was_attached = mdn_this_thread;
    int error = mdn_graph_take(&work.graph, &work.place);
    if (!was_attached)
        mdn_thread_detach();
    mdn_ledger_next_graph_phase();
    return error ? error : work.graph.id < 0 ? -work.graph.id : 0;
}

static void do_work(void)
{
    const struct mdn_inquiry *question = &work.question;
    if ((work.error = mdn_ledger() ? 0 : open_ledger()))
        return;
    if (question->has_perf_map)
        mdn_store(&mdn_ledger()->has_perf_map, true);
    if (question->kind == MDN_TAKE_SNAPSHOT)
        work.error = take_snapshot();
    else
        mdn_sampler_switch(question->kind == MDN_START_SAMPLING ? question->sample_bytes : 0);
}

static void set_state(struct mdn_inquiry *inquiry, enum mdn_inquiry_state state)
{
    mdn_store_release(&inquiry->state, state);
    mdn_os_shared_wake(&inquiry->state);
}

/* A segment goes with its last user. The command may have been stopped, or killed. */
static void await_release(const struct mdn_shared *segment)
{
    enum { STEP_NS = 10 * MDN_NS_PER_MS, PATIENCE_NS = 100 * STEP_NS };
    struct mdn_inquiry *inquiry = segment->memory;
    for (uint64_t spent_ns = 0; spent_ns < PATIENCE_NS &&
                                mdn_load(&inquiry->state) == MDN_INQUIRY_ANSWERED &&
                                mdn_os_shared_status(segment).attachments > 1;)
        spent_ns += mdn_os_shared_wait_timed(&inquiry->state, MDN_INQUIRY_ANSWERED, STEP_NS);
}

/* Or a stop is under way, which may be waiting for this thread to leave another copy of Midden. */
static bool is_inside_midden(ucontext_t *context)
{
    struct mdn_range library = {(uintptr_t)library_start, (uintptr_t)library_end};
    /* After a stop, a thread may finish the program's sleep in our code, holding nothing. */
    bool sleeps =
        mdn_os_find_sleep(context, &(struct mdn_sleep_site){0}).state == MDN_SLEEP_IN_HANDLER;
    return (mdn_range_holds(library, mdn_origin_of_context(context).pc) && !sleeps) ||
           mdn_malloc_is_interrupted() || mdn_ledger_is_locked_by_me() ||
           mdn_world_is_locked_by_me() || mdn_load(&mdn_os_stop_turn()->word);
}

static void answer(const struct mdn_shared *segment, ucontext_t *context)
{
    struct mdn_inquiry *inquiry = segment->memory;
    if (is_inside_midden(context) || !mdn_fork_try_hold_off()) {
        set_state(inquiry, MDN_INQUIRY_BUSY);
        return;
    }
    work.question = *inquiry;
    work.graph = (struct mdn_shared){0};
    /* The rest of the signal's frame has gaps, with stale addresses that would hide leaks. */
    const mcontext_t *registers = &context->uc_mcontext;
    work.place = (struct mdn_departure){mdn_os_thread_id(),
                                        mdn_cpu_interrupted_stack(context),
                                        {(uintptr_t)registers, (uintptr_t)(registers + 1)}};
    mdn_resident_disown((struct mdn_range){(uintptr_t)inquiry, (uintptr_t)(inquiry + 1)});
    inquiry->was_sampling = mdn_ledger() && mdn_ledger()->is_sampling;
    int error = mdn_side_stack_run(&work.stack, do_work);
    inquiry->error = error ? error : work.error;
    struct mdn_shared graph = work.graph;
    mdn_fork_allow();
    inquiry->graph_id = graph.id;
    set_state(inquiry, MDN_INQUIRY_ANSWERED);
    if (graph.memory && graph.id >= 0)
        await_release(segment);
    mdn_os_shared_detach(&graph);
}

static bool take(struct mdn_inquiry *inquiry, uint32_t key)
{
    uint32_t asked = MDN_INQUIRY_ASKED;
    return inquiry->tag == MDN_INQUIRY_TAG && inquiry->key == key &&
           __atomic_compare_exchange_n(&inquiry->state, &asked, MDN_INQUIRY_TAKEN, false,
                                       __ATOMIC_ACQUIRE, __ATOMIC_RELAXED);
}

/* A child of vfork, or of a fork that ran no handlers, cannot trust what it knows of its threads.
 */
static int find_objection(const struct mdn_shared *segment)
{
    const struct mdn_inquiry *inquiry = segment->memory;
    if (inquiry->version != MDN_INQUIRY_VERSION || segment->bytes != sizeof *inquiry)
        return EPROTO;
    return mdn_os_process_id() == mdn_load(&mdn_host->process_id) ? 0 : ECHILD;
}

void mdn_answer_inquiry(struct mdn_inquiry_address address, ucontext_t *context)
{
    struct mdn_shared segment = {0};
    struct mdn_sleep_site sleep = {0};
    mdn_os_shared_attach(&segment, address.segment_id);
    struct mdn_inquiry *inquiry = segment.memory;
    if (segment.bytes >= offsetof(struct mdn_inquiry, kind) && take(inquiry, address.key)) {
        if ((inquiry->error = find_objection(&segment))) {
            set_state(inquiry, MDN_INQUIRY_ANSWERED);
        } else {
            sleep = inquiry->sleep;
            answer(&segment, context);
        }
    }
    mdn_os_shared_detach(&segment);
    mdn_os_repeat_sleep(context, sleep);
}
