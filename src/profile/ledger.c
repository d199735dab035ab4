#include "profile/ledger.h"

#include <errno.h>
#include <string.h>
#include <time.h>

#include "heap/fork.h"
#include "heap/heap.h"
#include "os/clock.h"
#include "os/fallback.h"
#include "os/lock.h"
#include "os/memory.h"
#include "os/thread.h"

/* So short that every run fills at least half of the moments. */
enum { FIRST_STEP_NS = 128 };

struct mdn_table mdn_samples[2] = {{.entry_bytes = sizeof(struct mdn_sample)},
                                   {.entry_bytes = sizeof(struct mdn_sample)}};

/* A shared ledger's is in a page that fork wipes, since one that runs no handlers would leave it
   dangling. A late ledger is private memory, which a child simply inherits. */
static struct mdn_shared *segment, late_segment;

static struct mdn_lock lock;
static MDN_THREAD_LOCAL unsigned lock_depth;
static uint64_t start_ns;

/* A private copy for the child, since the parent goes on writing as soon as it has forked. */
static struct mdn_ledger *child_copy;

struct mdn_ledger *mdn_ledger(void)
{
    const struct mdn_shared *opened = mdn_load_acquire(&segment);
    return opened ? opened->memory : NULL;
}

const struct mdn_shared *mdn_ledger_segment(void)
{
    return segment;
}

void mdn_ledger_lock(void)
{
    if (!lock_depth++)
        mdn_lock_acquire(&lock, MDN_RANK_LEDGER);
}

void mdn_ledger_unlock(void)
{
    if (lock_depth == 1)
        mdn_lock_release(&lock);
    lock_depth--;
}

bool mdn_ledger_is_locked_by_me(void)
{
    return lock_depth > 0;
}

static uint64_t unix_time_ns(void)
{
    struct timespec now = {0, 0};
    clock_gettime(CLOCK_REALTIME, &now);
    return (uint64_t)now.tv_sec * MDN_NS_PER_SECOND + (uint64_t)now.tv_nsec;
}

static void double_step(struct mdn_ledger *ledger)
{
    struct mdn_ledger_moment *moments = ledger->moments;
    for (size_t i = 0; i < ledger->moment_count; i += 2) {
        struct mdn_ledger_moment a = moments[i], b = {0};
        if (i + 1 < ledger->moment_count)
            b = moments[i + 1];
        moments[i / 2] = (struct mdn_ledger_moment){
            mdn_max(a.live_bytes, b.live_bytes), mdn_max(a.heap_bytes, b.heap_bytes),
            mdn_max(a.resident_bytes, b.resident_bytes), a.pause_ns + b.pause_ns};
    }
    ledger->moment_count = (ledger->moment_count + 1) / 2;
    ledger->step_ns *= 2;
}

void mdn_ledger_tick(void)
{
    struct mdn_ledger *ledger = mdn_ledger();
    ledger->elapsed_ns = mdn_max(ledger->elapsed_ns, mdn_excess(mdn_os_now_ns(), start_ns));
    while (ledger->elapsed_ns >= MDN_LEDGER_MOMENTS * ledger->step_ns)
        double_step(ledger);
    uint64_t resident_bytes = mdn_load(&ledger->resident_bytes);
    while (ledger->elapsed_ns >= ledger->moment_count * ledger->step_ns)
        ledger->moments[ledger->moment_count++] =
            (struct mdn_ledger_moment){ledger->live_bytes, ledger->heap_bytes, resident_bytes, 0};
    struct mdn_ledger_moment *now = &ledger->moments[ledger->moment_count - 1];
    ledger->heap_bytes = mdn_heap_usage().held_bytes;
    now->heap_bytes = mdn_max(now->heap_bytes, ledger->heap_bytes);
    now->resident_bytes = mdn_max(now->resident_bytes, resident_bytes);
}

void mdn_ledger_add_pause(uint64_t pause_ns)
{
    struct mdn_ledger *ledger = mdn_ledger();
    mdn_ledger_tick();
    ledger->moments[ledger->moment_count - 1].pause_ns += pause_ns;
    ledger->total_pause_ns += pause_ns;
    ledger->longest_pause_ns = mdn_max(ledger->longest_pause_ns, pause_ns);
    ledger->pauses[mdn_min(mdn_log2(pause_ns | 1), MDN_LEDGER_PAUSE_BUCKETS - 1)]++;
}

static void copy_text(char *to, const char *text, size_t room)
{
    memcpy(to, text, mdn_min(strlen(text), room - 1));
}

void mdn_ledger_list_modules(struct mdn_ledger *ledger)
{
    size_t count = mdn_min(mdn_stack_module_count() + 1, MDN_LEDGER_MODULES);
    for (uint32_t number = ledger->module_count; number < count; number++) {
        struct mdn_module module = mdn_stack_module(number);
        struct mdn_ledger_module *listed = &ledger->modules[number];
        copy_text(listed->path, module.path, sizeof listed->path);
        copy_text(listed->build_id, module.build_id, sizeof listed->build_id);
        mdn_store_release(&ledger->module_count, number + 1);
    }
}

/* Lists the depot's stacks up to this one. False if there is no room. */
static bool list_sites(struct mdn_ledger *ledger, uint32_t last)
{
    mdn_ledger_list_modules(ledger);
    for (uint32_t site = ledger->site_count; site <= last; site++) {
        size_t count;
        const mdn_frame *frames = mdn_stack_frames(site, &count);
        if (site == MDN_LEDGER_SITES || count > MDN_LEDGER_FRAMES - ledger->frame_count)
            return false;
        memcpy(&ledger->frames[ledger->frame_count], frames, count * sizeof *frames);
        ledger->sites[site].first_frame = ledger->frame_count;
        ledger->sites[site].frame_count = (uint16_t)count;
        mdn_store_release(&ledger->frame_count, ledger->frame_count + (uint32_t)count);
        mdn_store_release(&ledger->site_count, site + 1);
    }
    return true;
}

/* A site notes its share of a peak only when it is about to change, so a peak costs nothing. */
static struct mdn_ledger_site *site_to_change(struct mdn_ledger *ledger, uint32_t number)
{
    struct mdn_ledger_site *site = &ledger->sites[number];
    if (site->at_peak_number != ledger->peak_number) {
        site->at_peak_bytes = site->live_bytes;
        site->at_peak_number = ledger->peak_number;
    }
    return site;
}

static void count_in(const struct mdn_sample *sample)
{
    struct mdn_ledger *ledger = mdn_ledger();
    struct mdn_ledger_site *site = site_to_change(ledger, sample->site);
    uint64_t bytes = mdn_weigh(sample->bytes, sample->weight);
    site->live_bytes += bytes;
    site->live_weight += sample->weight;
    site->slack_bytes += mdn_weigh(sample->cell_bytes - sample->bytes, sample->weight);
    site->peak_bytes = mdn_max(site->peak_bytes, site->live_bytes);
    ledger->live_bytes += bytes;
    struct mdn_ledger_moment *now = &ledger->moments[ledger->moment_count - 1];
    now->live_bytes = mdn_max(now->live_bytes, ledger->live_bytes);
    if (ledger->live_bytes > ledger->peak_bytes) {
        ledger->peak_bytes = ledger->live_bytes;
        ledger->peak_ns = ledger->elapsed_ns;
        ledger->peak_number++;
    }
}

static void count_out(const struct mdn_sample *sample)
{
    struct mdn_ledger *ledger = mdn_ledger();
    struct mdn_ledger_site *site = site_to_change(ledger, sample->site);
    site->live_bytes -= mdn_weigh(sample->bytes, sample->weight);
    site->live_weight -= sample->weight;
    site->slack_bytes -= mdn_weigh(sample->cell_bytes - sample->bytes, sample->weight);
    ledger->live_bytes -= mdn_weigh(sample->bytes, sample->weight);
}

static bool enter(struct mdn_sample sample, bool collected)
{
    struct mdn_sample *entry = mdn_table_find(&mdn_samples[collected], sample.block);
    if (entry)
        count_out(entry); /* it went unseen, with the unused cells of a thread that ended */
    else if (!(entry = mdn_table_add(&mdn_samples[collected], sample.block)))
        return false;
    *entry = sample;
    mdn_ledger_tick();
    count_in(entry);
    return true;
}

bool mdn_ledger_add(struct mdn_sample sample, bool collected)
{
    struct mdn_ledger *ledger = mdn_ledger();
    if (sample.site >= ledger->site_count && !list_sites(ledger, sample.site))
        sample.site = 0;
    struct mdn_ledger_site *site = &ledger->sites[sample.site];
    site->collected = collected;
    site->samples++;
    site->total_bytes += mdn_weigh(sample.bytes, sample.weight);
    site->total_weight += sample.weight;
    return enter(sample, collected);
}

bool mdn_ledger_restore(struct mdn_sample sample)
{
    return enter(sample, false);
}

void mdn_ledger_remove(struct mdn_sample *sample, bool collected)
{
    count_out(sample);
    mdn_table_remove(&mdn_samples[collected], sample);
}

void mdn_ledger_resize(struct mdn_sample *sample, size_t bytes)
{
    mdn_ledger()->sites[sample->site].total_bytes +=
        mdn_weigh(mdn_excess(bytes, sample->bytes), sample->weight);
    count_out(sample);
    sample->bytes = bytes;
    count_in(sample);
}

void mdn_ledger_copy(struct mdn_ledger *to, const struct mdn_ledger *from)
{
    memcpy(to, from, offsetof(struct mdn_ledger, modules));
    memcpy(to->modules, from->modules, from->module_count * sizeof *from->modules);
    memcpy(to->sites, from->sites, from->site_count * sizeof *from->sites);
    memcpy(to->frames, from->frames, from->frame_count * sizeof *from->frames);
}

static void claim(struct mdn_ledger *ledger)
{
    ledger->forked_from = ledger->process_id;
    ledger->process_id = mdn_os_process_id();
    ledger->parent_id = mdn_os_parent_id();
    ledger->ending = false;
    ledger->graph_phase = 0;
    mdn_store_release(&ledger->tag, MDN_LEDGER_TAG);
}

static void before_fork(void)
{
    if (!segment)
        return;
    mdn_ledger_lock();
    child_copy = mdn_ledger() && segment != &late_segment ? mdn_os_map(sizeof *child_copy) : NULL;
    if (child_copy) {
        mdn_ledger_copy(child_copy, mdn_ledger());
        child_copy->tag = 0;
    }
}

static void share_with_command(void)
{
    static struct mdn_fallback unprofiled = {.what = "children not profiled"};
    *segment = (struct mdn_shared){0};
    if (child_copy && mdn_os_shared_create(segment, sizeof *child_copy) == 0)
        mdn_ledger_copy(mdn_ledger(), child_copy);
    else if (child_copy)
        mdn_fallback_warn(&unprofiled, "a child of %s is not profiled: there is no memory for it",
                          child_copy->program);
}

static void after_fork(bool in_child)
{
    if (!segment)
        return;
    if (in_child) {
        /* A signal handler may have forked between the count and the lock. */
        mdn_lock_reset_unless_mine(&lock);
        if (segment != &late_segment)
            share_with_command();
        if (mdn_ledger())
            claim(mdn_ledger());
    }
    if (child_copy)
        mdn_os_release(child_copy, sizeof *child_copy);
    mdn_ledger_unlock();
}

void mdn_ledger_start(void)
{
    static struct mdn_fork_client fork_client = {before_fork, after_fork, NULL};
    mdn_fork_add_client(&fork_client);
}

static void start_clock(struct mdn_ledger *ledger)
{
    ledger->start_unix_ns = unix_time_ns();
    ledger->step_ns = FIRST_STEP_NS;
    ledger->elapsed_ns = ledger->moment_count = 0;
    start_ns = mdn_os_now_ns();
}

static void begin(struct mdn_ledger *ledger, const char *program)
{
    copy_text(ledger->program, program, sizeof ledger->program);
    ledger->site_count = ledger->module_count = 1;
    start_clock(ledger);
    ledger->born_unix_ns = ledger->start_unix_ns;
    claim(ledger);
}

int mdn_ledger_open(const char *program, uint64_t sample_bytes)
{
    if (!(segment = mdn_os_map(mdn_os_page_bytes())))
        return ENOMEM;
    mdn_os_wipe_on_fork(segment, mdn_os_page_bytes());
    int error = mdn_os_shared_create(segment, sizeof(struct mdn_ledger));
    if (error)
        return error;
    mdn_ledger()->sample_bytes = sample_bytes;
    begin(mdn_ledger(), program);
    return 0;
}

int mdn_ledger_open_late(const char *program)
{
    struct mdn_ledger *ledger = mdn_os_map(sizeof *ledger);
    if (!ledger)
        return ENOMEM;
    ledger->is_late = true;
    ledger->heap_bytes = mdn_heap_usage().held_bytes;
    begin(ledger, program);
    late_segment = (struct mdn_shared){ledger, sizeof *ledger, -ENOENT};
    mdn_store_release(&segment, &late_segment);
    return 0;
}

void mdn_ledger_note_sampling(uint64_t sample_bytes)
{
    struct mdn_ledger *ledger = mdn_ledger();
    if (!ledger->sample_bytes)
        start_clock(ledger);
    ledger->is_sampling = sample_bytes != 0;
    ledger->sample_bytes = sample_bytes ? sample_bytes : ledger->sample_bytes;
    mdn_ledger_tick();
}

void mdn_ledger_next_graph_phase(void)
{
    __atomic_fetch_add(&mdn_ledger()->graph_phase, 1, __ATOMIC_SEQ_CST);
}
