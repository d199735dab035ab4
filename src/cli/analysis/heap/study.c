#include "cli/analysis/heap/study.h"

#include <stdlib.h>
#include <string.h>

#include "cli/analysis/heap/parts.h"
#include "cli/command.h"

/* Always this many, so that a longer run makes no larger a file. */
enum { MOMENTS = MDN_LEDGER_MOMENTS / 2 };

void mdn_study_require(bool holds)
{
    if (!holds)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "the program has overwritten the profiler's memory");
}

bool mdn_study_recognises(const struct mdn_shared *segment, uint64_t tag)
{
    size_t least_bytes =
        tag == MDN_LEDGER_TAG ? sizeof(struct mdn_ledger) : sizeof(struct mdn_graph);
    return segment->bytes >= least_bytes && mdn_load_acquire((uint64_t *)segment->memory) == tag;
}

uint64_t mdn_study_name(struct mdn_study *study, const char *text)
{
    if (!text || !*text)
        return 0;
    for (uint64_t hash = mdn_hash_text(text), attempt = 0;; attempt++) {
        uint64_t *name = mdn_index_put(&study->names, hash, attempt);
        if (!*name) {
            *name = study->profile.text.count;
            for (size_t i = 0, bytes = strlen(text) + 1; i < bytes; i++)
                mdn_list_push(&study->profile.text, text[i]);
        }
        if (strcmp(mdn_profile_text(&study->profile, *name), text) == 0)
            return *name;
    }
}

const struct mdn_ledger_module *mdn_study_module(const struct mdn_study *study, mdn_frame frame)
{
    uint32_t number = mdn_frame_module(frame);
    return &study->modules[number < study->module_count ? number : 0];
}

/* With strings that are known to end. */
static struct mdn_ledger_module module_of(const struct mdn_ledger *ledger, size_t number)
{
    struct mdn_ledger_module module = ledger->modules[number];
    module.path[sizeof module.path - 1] = module.build_id[sizeof module.build_id - 1] = '\0';
    return module;
}

static void copy_modules(struct mdn_study *study)
{
    study->module_count = mdn_load_acquire(&study->ledger->module_count);
    mdn_study_require(study->module_count <= MDN_LEDGER_MODULES);
    study->modules = mdn_zeroed(study->module_count, sizeof *study->modules);
    for (size_t i = 1; i < study->module_count; i++)
        study->modules[i] = module_of(study->ledger, i);
}

/* The time that was paused before an instant, taking each of the ledger's steps as even. */
static uint64_t paused_before(const struct mdn_ledger_moment *steps, uint64_t step_ns,
                              uint64_t end_ns, uint64_t time_ns)
{
    uint64_t paused_ns = 0;
    for (size_t i = 0; i < MDN_LEDGER_MOMENTS; i++) {
        uint64_t start_ns = i * step_ns, length_ns = mdn_min(step_ns, mdn_excess(end_ns, start_ns));
        if (time_ns >= mdn_min(start_ns + length_ns, end_ns))
            paused_ns += steps[i].pause_ns;
        else if (time_ns > start_ns)
            paused_ns += (uint64_t)((double)steps[i].pause_ns * (double)(time_ns - start_ns) /
                                    (double)length_ns);
    }
    return paused_ns;
}

/* The ledger's steps do not end where the profile's do, so each takes from all that it overlaps. */
static void copy_timeline(struct mdn_study *study)
{
    const struct mdn_ledger *ledger = study->ledger;
    struct mdn_ledger_moment steps[MDN_LEDGER_MOMENTS] = {0};
    size_t count = mdn_min(mdn_max(ledger->moment_count, 1), MDN_LEDGER_MOMENTS);
    memcpy(steps, ledger->moments, count * sizeof *steps);
    uint64_t step_ns = mdn_max(ledger->step_ns, 1), end_ns = study->profile.summary.elapsed_ns;
    uint64_t start_ns = 0, paused_ns = 0;
    for (size_t i = 0; i < MOMENTS; i++) {
        struct mdn_profile_moment moment = {.time_ns = end_ns * (i + 1) / MOMENTS};
        size_t last = mdn_min(moment.time_ns / step_ns, count - 1);
        for (size_t at = mdn_min(start_ns / step_ns, last); at <= last; at++) {
            moment.live_bytes = mdn_max(moment.live_bytes, steps[at].live_bytes);
            moment.heap_bytes = mdn_max(moment.heap_bytes, steps[at].heap_bytes);
            moment.resident_bytes = mdn_max(moment.resident_bytes, steps[at].resident_bytes);
        }
        moment.pause_ns = paused_before(steps, step_ns, end_ns, moment.time_ns) - paused_ns;
        paused_ns += moment.pause_ns;
        start_ns = moment.time_ns;
        mdn_list_push(&study->profile.moments, moment);
    }
    for (size_t i = 0; i < MDN_LEDGER_PAUSE_BUCKETS; i++)
        if (ledger->pauses[i])
            mdn_list_push(&study->profile.pauses,
                          (struct mdn_profile_pauses){UINT64_C(2) << i, ledger->pauses[i]});
}

bool mdn_study_read_libc(struct mdn_symbols *symbols, const struct mdn_ledger *ledger)
{
    size_t count = mdn_min(mdn_load_acquire(&ledger->module_count), MDN_LEDGER_MODULES);
    for (size_t i = 1; i < count; i++) {
        struct mdn_ledger_module module = module_of(ledger, i);
        if (strcmp(basename(module.path), "libc.so.6") == 0)
            return mdn_symbols_find(symbols, module.path, module.build_id, 0).count;
    }
    return false;
}

static struct mdn_study begin(struct mdn_symbols *symbols, const struct mdn_ledger *ledger,
                              enum mdn_occasion occasion)
{
    struct mdn_study study = {.symbols = symbols, .ledger = ledger};
    char program[sizeof ledger->program] = "";
    memcpy(program, ledger->program, sizeof program - 1);
    mdn_list_push(&study.profile.text, '\0');
    mdn_list_push(&study.profile.holders, (struct mdn_profile_holder){0});
    uint64_t program_name = mdn_study_name(&study, program);
    study.profile.summary = (struct mdn_profile_summary){
        .program = program_name,
        .process_id = (uint64_t)ledger->process_id,
        .parent_id = (uint64_t)ledger->parent_id,
        .occasion = occasion,
        .start_unix_ns = ledger->start_unix_ns,
        .elapsed_ns = ledger->elapsed_ns,
        .sample_bytes = ledger->sample_bytes,
        .peak_ns = ledger->peak_ns,
        .heap_bytes = ledger->heap_bytes,
        .total_pause_ns = ledger->total_pause_ns,
        .longest_pause_ns = ledger->longest_pause_ns,
        .resident_bytes = ledger->resident_bytes,
        .peak_resident_bytes = ledger->peak_resident_bytes,
        .is_late = ledger->is_late,
        .is_sampling = ledger->is_sampling,
    };
    /* Before the modules, which are listed before the sites that need them. */
    study.site_count = mdn_load_acquire(&ledger->site_count);
    mdn_study_require(study.site_count && study.site_count <= MDN_LEDGER_SITES);
    copy_modules(&study);
    copy_timeline(&study);
    mdn_study_sites(&study);
    return study;
}

/* The peak is the highest of many estimates, so it errs upwards. It cannot have been more than the
   heap, which is counted. */
static void limit_peak(struct mdn_profile *profile)
{
    uint64_t live_bytes = 0, peak_bytes = 0;
    for (size_t i = 1; i < profile->sites.count; i++) {
        live_bytes += profile->sites.at[i].live_bytes;
        peak_bytes += profile->sites.at[i].at_peak_bytes;
    }
    size_t moment = mdn_profile_moment_at(profile, profile->summary.peak_ns);
    uint64_t most_bytes = mdn_max(profile->moments.at[moment].heap_bytes, live_bytes);
    for (size_t i = 1; i < profile->sites.count && peak_bytes > most_bytes; i++) {
        struct mdn_profile_site *site = &profile->sites.at[i];
        __extension__ unsigned __int128 product =
            (unsigned __int128)site->at_peak_bytes * most_bytes;
        uint64_t bytes = (uint64_t)(product / peak_bytes);
        peak_bytes -= site->at_peak_bytes;
        most_bytes -= bytes;
        site->peak_bytes =
            mdn_max(mdn_excess(site->peak_bytes, site->at_peak_bytes - bytes), site->live_bytes);
        site->at_peak_bytes = bytes;
    }
}

static struct mdn_profile end(struct mdn_study *study)
{
    limit_peak(&study->profile);
    free(study->names.entries);
    free(study->modules);
    free(study->site_rows);
    mdn_profile_clean_text(&study->profile);
    return study->profile;
}

struct mdn_profile mdn_study_ledger(struct mdn_symbols *symbols, const struct mdn_ledger *ledger,
                                    enum mdn_occasion occasion)
{
    struct mdn_study study = begin(symbols, ledger, occasion);
    return end(&study);
}

static const void *view_array(const struct mdn_shared *segment, struct mdn_graph_array array,
                              size_t item_bytes, size_t *count)
{
    mdn_study_require(array.offset <= segment->bytes && array.offset % sizeof(uint64_t) == 0 &&
                      array.count <= (segment->bytes - array.offset) / item_bytes &&
                      array.count < UINT32_MAX);
    *count = array.count;
    return (const char *)segment->memory + array.offset;
}

struct mdn_profile mdn_study_graph(struct mdn_symbols *symbols, const struct mdn_shared *segment,
                                   enum mdn_occasion occasion, uint64_t asked)
{
    const struct mdn_graph *graph = segment->memory;
    struct mdn_graph_view view;
    view.roots = view_array(segment, graph->roots, sizeof *view.roots, &view.root_count);
    view.words = view_array(segment, graph->words, sizeof *view.words, &view.word_count);
    view.spans = view_array(segment, graph->spans, sizeof *view.spans, &view.span_count);
    view.samples = view_array(segment, graph->samples, sizeof *view.samples, &view.sample_count);
    view.cells = view_array(segment, graph->cells, sizeof *view.cells, &view.cell_count);
    view.edges = view_array(segment, graph->edges, sizeof *view.edges, &view.edge_count);

    struct mdn_study study = begin(symbols, &graph->ledger, occasion);
    struct mdn_profile_summary *summary = &study.profile.summary;
    summary->stop_ns = graph->stop_ns;
    summary->is_whole = graph->is_whole;
    summary->span_bytes = graph->span_bytes;
    summary->idle_bytes = graph->idle_bytes;
    memcpy(summary->resident_parts, graph->resident_parts, sizeof summary->resident_parts);
    mdn_study_holders(&study, &view, asked);
    return end(&study);
}
