/* The report as JSON, and as a page whose script draws that. docs/profile-format.md has the
   fields. */
#include <jansson.h>
#include <stdlib.h>

#include "cli/command.h"
#include "cli/html/html.h"
#include "cli/reports/profile.h"
#include "cli/reports/profile_words.h"

enum { JSON_VERSION = 1 };

extern const char mdn_profile_page_body[], mdn_profile_page_style[], mdn_profile_page_script[];

static void set(json_t *object, const char *key, json_t *value)
{
    if (json_object_set_new(object, key, value) != 0)
        mdn_out_of_memory();
}

static void append(json_t *array, json_t *value)
{
    if (json_array_append_new(array, value) != 0)
        mdn_out_of_memory();
}

/* A difference of two counts comes out signed. */
static void set_number(json_t *object, const char *key, uint64_t number)
{
    set(object, key, json_integer((json_int_t)number));
}

#define SET_FIELD(object, record, field) set_number(object, #field, (uint64_t)(record)->field)

static void set_name(json_t *object, const char *key, const struct mdn_profile *profile,
                     uint64_t name)
{
    set(object, key, name ? json_string(mdn_profile_text(profile, name)) : json_null());
}

static void set_and_free(json_t *object, const char *key, char *text)
{
    set(object, key, json_string(text));
    free(text);
}

static json_t *frames_of(const struct mdn_profile *profile)
{
    json_t *frames = json_array();
    for (size_t i = 0; i < profile->frames.count; i++) {
        const struct mdn_profile_frame *frame = &profile->frames.at[i];
        json_t *object = json_object();
        set_and_free(object, "name", mdn_digest_frame(profile, i));
        set_and_free(object, "function", mdn_digest_function(profile, i));
        set_name(object, "file", profile, frame->file);
        SET_FIELD(object, frame, line);
        set_name(object, "module", profile, frame->module);
        SET_FIELD(object, frame, offset);
        append(frames, object);
    }
    return frames;
}

/* A page's stacks are positions in its list of frames. */
static json_t *site_of(const struct mdn_digest *report, size_t row, json_t *frames, bool for_page)
{
    const struct mdn_profile *profile = report->profile;
    const struct mdn_profile_site *site = &profile->sites.at[row];
    json_t *object = json_object(), *stack = json_array();
    set_number(object, "id", row);
    set_and_free(object, "name", mdn_digest_site_name(profile, row));
    set(object, "collected", json_boolean(site->collected));
    SET_FIELD(object, site, samples);
    SET_FIELD(object, site, live_bytes);
    SET_FIELD(object, site, live_blocks);
    SET_FIELD(object, site, slack_bytes);
    SET_FIELD(object, site, peak_bytes);
    SET_FIELD(object, site, at_peak_bytes);
    SET_FIELD(object, site, total_bytes);
    SET_FIELD(object, site, total_blocks);
    if (report->has_holders) {
        SET_FIELD(object, site, reachable_bytes);
        SET_FIELD(object, site, lost_bytes);
        SET_FIELD(object, site, lost_blocks);
    }
    if (report->base)
        SET_FIELD(object, &report->sites[row], growth_bytes);
    if (report->compares_holders) {
        SET_FIELD(object, &report->sites[row], reachable_growth_bytes);
        SET_FIELD(object, &report->sites[row], lost_growth_bytes);
    }
    for (uint64_t at = site->stack; at; at = profile->stacks.at[at].caller) {
        uint64_t frame = profile->stacks.at[at].frame;
        append(stack, for_page ? json_integer((json_int_t)frame)
                               : json_incref(json_array_get(frames, frame)));
    }
    set(object, "stack", stack);
    return object;
}

static void set_sites(json_t *root, const struct mdn_digest *report, bool for_page)
{
    json_t *frames = frames_of(report->profile), *sites = json_array();
    struct mdn_ranking ranking = {0};
    for (size_t i = 1; i < report->profile->sites.count; i++)
        mdn_ranking_add(&ranking, i, (int64_t)(report->profile->sites.at[i].live_bytes + 1));
    mdn_ranking_sort(&ranking);
    for (size_t i = 0; i < ranking.count; i++)
        append(sites, site_of(report, ranking.at[i].row, frames, for_page));
    free(ranking.at);
    set(root, "sites", sites);
    if (for_page)
        set(root, "frames", frames);
    else
        json_decref(frames);
}

static json_t *holder_of(const struct mdn_digest *report, size_t row)
{
    static const char *const kinds[MDN_HOLDER_KINDS] = {"blocks",   "lost",         "garbage",
                                                        "global",   "thread-local", "uncollectable",
                                                        "declared", "stack",        "mapping"};
    const struct mdn_profile *profile = report->profile;
    const struct mdn_profile_holder *holder = &profile->holders.at[row];
    json_t *object = json_object();
    set(object, "kind", json_string(kinds[holder->kind]));
    set_and_free(object, "name", mdn_digest_holder_name(profile, row));
    if (holder->kind == MDN_HOLDER_BLOCKS) {
        set(object, "site", holder->site ? json_integer((json_int_t)holder->site) : json_null());
        SET_FIELD(object, holder, cell_bytes);
        SET_FIELD(object, holder, own_bytes);
        SET_FIELD(object, holder, own_blocks);
        if (holder->other_site) {
            SET_FIELD(object, holder, other_site);
            SET_FIELD(object, holder, other_bytes);
        }
    } else if (holder->kind >= MDN_HOLDER_GLOBAL) {
        set_name(object, "symbol", profile, holder->name);
        set_name(object, "module", profile, holder->module);
        SET_FIELD(object, holder, thread_id);
    }
    SET_FIELD(object, holder, held_bytes);
    SET_FIELD(object, holder, held_blocks);
    SET_FIELD(object, holder, retained_bytes);
    if (report->compares_holders)
        SET_FIELD(object, &report->holders[row], growth_bytes);
    return object;
}

static void set_holders(json_t *root, const struct mdn_digest *report)
{
    const struct mdn_profile *profile = report->profile;
    json_t **children = mdn_zeroed(profile->holders.count, sizeof(json_t *));
    set(root, "holders", children[0] = json_array());
    set(root, "lost", json_array());
    set(root, "garbage", json_array());
    for (size_t parent = 0; parent < profile->holders.count; parent++) {
        for (size_t row = children[parent] ? report->holders[parent].first_child : 0; row;
             row = report->holders[row].next_sibling) {
            uint64_t kind = profile->holders.at[row].kind;
            if (kind == MDN_HOLDER_LOST || kind == MDN_HOLDER_GARBAGE) {
                children[row] = json_object_get(root, kind == MDN_HOLDER_LOST ? "lost" : "garbage");
                continue;
            }
            json_t *holder = holder_of(report, row);
            set(holder, "children", children[row] = json_array());
            append(children[parent], holder);
        }
    }
    free((void *)children);
    if (!profile->path.count)
        return;
    json_t *why = json_object(), *path = json_array();
    for (size_t i = 0; i < profile->path.count; i++) {
        json_t *step = holder_of(report, profile->path.at[i].holder);
        set_number(step, "path_blocks", profile->path.at[i].blocks);
        append(path, step);
    }
    set_number(why, "retained_bytes", profile->summary.asked_retained_bytes);
    set(why, "path", path);
    set(root, "why", why);
}

static json_t *totals_of(const struct mdn_profile *profile, const struct mdn_digest_totals *totals)
{
    json_t *object = json_object();
    SET_FIELD(object, &totals->sites, samples);
    SET_FIELD(object, &totals->sites, live_bytes);
    SET_FIELD(object, &totals->sites, live_blocks);
    set_number(object, "peak_bytes", totals->sites.at_peak_bytes);
    SET_FIELD(object, &totals->sites, total_bytes);
    SET_FIELD(object, &totals->sites, total_blocks);
    SET_FIELD(object, &profile->summary, heap_bytes);
    if (profile->summary.resident_bytes) {
        SET_FIELD(object, &profile->summary, resident_bytes);
        SET_FIELD(object, &profile->summary, peak_resident_bytes);
    }
    if (profile->holders.count > 1) {
        set_number(object, "reachable_bytes", profile->holders.at->held_bytes);
        set_number(object, "reachable_blocks", profile->holders.at->held_blocks);
        set_number(object, "lost_bytes", totals->lost.held_bytes);
        set_number(object, "lost_blocks", totals->lost.held_blocks);
        set_number(object, "garbage_bytes", totals->garbage.held_bytes);
    }
    return object;
}

static json_t *resident_of(const struct mdn_profile *profile)
{
    json_t *object = json_object();
    for (size_t part = 0; part < MDN_RESIDENT_PARTS; part++)
        set_number(object, mdn_resident_names[part].field, profile->summary.resident_parts[part]);
    return object;
}

static json_t *resident_names(void)
{
    json_t *names = json_array();
    for (size_t part = 0; part < MDN_RESIDENT_PARTS; part++) {
        struct mdn_resident_name name = mdn_resident_names[part];
        append(names, json_pack("[sss]", name.field, name.label, name.meaning));
    }
    return names;
}

static json_t *caveats_of(const struct mdn_digest *report)
{
    json_t *array = json_array();
    struct mdn_caveats caveats = mdn_profile_caveats(report);
    for (size_t i = 0; i < caveats.count; i++) {
        append(array, json_string(caveats.at[i]));
        free(caveats.at[i]);
    }
    free(caveats.at);
    return array;
}

static json_t *fragmentation_of(const struct mdn_digest *report)
{
    const struct mdn_profile_summary *summary = &report->profile->summary;
    json_t *object = json_object();
    set_number(object, "internal_bytes", report->totals.sites.slack_bytes);
    if (report->has_holders) {
        set_number(object, "external_bytes", summary->span_bytes - summary->cell_bytes);
        SET_FIELD(object, summary, span_bytes);
        SET_FIELD(object, summary, idle_bytes);
    }
    return object;
}

static json_t *pauses_of(const struct mdn_digest *report)
{
    const struct mdn_profile *profile = report->profile;
    json_t *object = json_object(), *histogram = json_array();
    set_number(object, "count", report->totals.pauses);
    set_number(object, "total_ns", profile->summary.total_pause_ns);
    set_number(object, "longest_ns", profile->summary.longest_pause_ns);
    for (size_t i = 0; i < profile->pauses.count; i++) {
        json_t *bucket = json_object();
        SET_FIELD(bucket, &profile->pauses.at[i], below_ns);
        SET_FIELD(bucket, &profile->pauses.at[i], count);
        append(histogram, bucket);
    }
    set(object, "histogram", histogram);
    return object;
}

static json_t *timeline_of(const struct mdn_profile *profile)
{
    json_t *timeline = json_array();
    for (size_t i = 0; i < profile->moments.count; i++) {
        json_t *moment = json_object();
        SET_FIELD(moment, &profile->moments.at[i], time_ns);
        SET_FIELD(moment, &profile->moments.at[i], live_bytes);
        SET_FIELD(moment, &profile->moments.at[i], heap_bytes);
        SET_FIELD(moment, &profile->moments.at[i], pause_ns);
        if (profile->summary.resident_bytes)
            SET_FIELD(moment, &profile->moments.at[i], resident_bytes);
        append(timeline, moment);
    }
    return timeline;
}

static json_t *process_of(const struct mdn_profile *profile)
{
    json_t *object = json_object();
    set_name(object, "program", profile, profile->summary.program);
    SET_FIELD(object, &profile->summary, process_id);
    SET_FIELD(object, &profile->summary, parent_id);
    set(object, "occasion", json_string(mdn_digest_occasion(profile)));
    SET_FIELD(object, &profile->summary, start_unix_ns);
    SET_FIELD(object, &profile->summary, elapsed_ns);
    SET_FIELD(object, &profile->summary, peak_ns);
    SET_FIELD(object, &profile->summary, sample_bytes);
    set(object, "sampled_from_start", json_boolean(!profile->summary.is_late));
    if (mdn_profile_has_resident_parts(profile))
        set(object, "resident", resident_of(profile));
    return object;
}

/* From malloc. */
static char *encode(const struct mdn_digest *report, bool for_page)
{
    const struct mdn_profile *profile = report->profile;
    json_t *root = json_object(), *process = process_of(profile);
    set_number(root, "version", JSON_VERSION);
    if (json_object_update(root, process) != 0)
        mdn_out_of_memory();
    json_decref(process);
    set(root, "caveats", caveats_of(report));
    set(root, "totals", totals_of(profile, &report->totals));
    if (report->base) {
        set(root, "base", process_of(report->base));
        set(root, "base_totals", totals_of(report->base, &report->base_totals));
    }
    if (for_page)
        set(root, "resident_names", resident_names());
    set(root, "fragmentation", fragmentation_of(report));
    set(root, "pauses", pauses_of(report));
    if (report->has_holders) {
        SET_FIELD(root, &profile->summary, stop_ns);
        set(root, "all_roots_found", json_boolean(profile->summary.is_whole));
        set_holders(root, report);
    }
    set_sites(root, report, for_page);
    set(root, "timeline", timeline_of(profile));
    char *text = mdn_needed(json_dumps(root, JSON_COMPACT));
    json_decref(root);
    return text;
}

void mdn_profile_report_json(FILE *stream, const struct mdn_digest *report)
{
    char *text = encode(report, false);
    fprintf(stream, "%s\n", text);
    free(text);
}

void mdn_profile_report_html(FILE *stream, const struct mdn_digest *report)
{
    const struct mdn_profile *profile = report->profile;
    char *json = encode(report, true);
    char *subtitle = mdn_profile_title(profile);
    if (report->base) {
        char *title = subtitle, *base_title = mdn_profile_title(report->base);
        subtitle = mdn_cli_format("%s. The base is %s.", title, base_title);
        free(title);
        free(base_title);
    }
    mdn_html_write(stream, &(struct mdn_html_page){
                               .title = mdn_profile_text(profile, profile->summary.program),
                               .subtitle = subtitle,
                               .body = mdn_profile_page_body,
                               .style = mdn_profile_page_style,
                               .script = mdn_profile_page_script,
                               .json = json,
                           });
    free(subtitle);
    free(json);
}
