/* Gives the ledger's stacks their names. Stacks that then read the same become one site. */
#include <stdlib.h>
#include <string.h>

#include "cli/analysis/heap/parts.h"
#include "cli/formats/perf_map.h"
#include "cli/symbols/roles.h"

/* A place in the code is several frames, if calls were inlined there. */
struct place {
    size_t first, count; /* in `place_frames`, outermost first */
};

struct naming {
    struct mdn_study *study;
    MDN_LIST(struct place) places;
    MDN_LIST(uint64_t) place_frames;
    struct mdn_index place_numbers, frame_rows, stack_rows, site_rows;
};

static uint64_t frame_row(struct naming *naming, struct mdn_profile_frame frame)
{
    uint64_t *row = mdn_index_put(&naming->frame_rows, frame.function << 32 | frame.module,
                                  frame.line ? frame.file << 32 | frame.line
                                             : frame.offset | UINT64_C(1) << 63);
    if (!*row)
        *row = mdn_list_push(&naming->study->profile.frames, frame);
    return *row;
}

static struct place name_place(struct naming *naming, mdn_frame address)
{
    struct mdn_study *study = naming->study;
    const struct mdn_ledger_module *module = mdn_study_module(study, address);
    struct place place = {.first = naming->place_frames.count};
    if (mdn_frame_roles(module->path, NULL, NULL) & (MDN_ROLE_TOOL | MDN_ROLE_COLLECTOR))
        return place;
    uint64_t offset = mdn_frame_offset(address);
    struct mdn_locations found =
        mdn_symbols_find(study->symbols, module->path, module->build_id, offset);
    for (size_t i = found.count; i-- > 0; place.count++) {
        struct mdn_profile_frame frame = {.line = found.at[i].line, .offset = offset};
        frame.build = *module->build_id ? mdn_hash_text(module->build_id) : 0;
        frame.function = mdn_study_name(study, found.at[i].function);
        frame.file = mdn_study_name(study, found.at[i].file);
        frame.module = mdn_study_name(study, module->path);
        mdn_list_push(&naming->place_frames, frame_row(naming, frame));
    }
    return place;
}

static struct place place_of(struct naming *naming, mdn_frame address)
{
    uint64_t *number = mdn_index_put(&naming->place_numbers, address.bits, 0);
    if (!*number)
        *number = mdn_list_push(&naming->places, name_place(naming, address)) + 1;
    return naming->places.at[*number - 1];
}

static int compare_generated(const void *left, const void *right)
{
    const struct mdn_generated_place *a = left, *b = right;
    return (a->address > b->address) - (a->address < b->address);
}

/* Code that is in no file has a place ahead of time, if its process's perf map names it. All of a
   function is then one frame, as it has no lines to tell its calls apart. */
static void name_generated_code(struct naming *naming)
{
    struct mdn_study *study = naming->study;
    const struct mdn_ledger *ledger = study->ledger;
    MDN_LIST(struct mdn_generated_place) generated = {0};
    struct mdn_index met = {0};
    size_t count = mdn_min(mdn_load_acquire(&ledger->frame_count), MDN_LEDGER_FRAMES);
    for (size_t i = 0; i < count; i++) {
        mdn_frame frame = ledger->frames[i];
        if (!mdn_frame_module(frame) && !(*mdn_index_put(&met, frame.bits, 0))++)
            mdn_list_push(&generated, (struct mdn_generated_place){frame.bits, NULL});
    }
    if (generated.count)
        qsort(generated.at, generated.count, sizeof *generated.at, compare_generated);
    /* The child of a fork has its parent's code, and its parent's start. */
    if (ledger->forked_from)
        mdn_perf_map_name(ledger->forked_from, ledger->born_unix_ns, generated.at, generated.count);
    mdn_perf_map_name(ledger->process_id, ledger->born_unix_ns, generated.at, generated.count);
    for (size_t i = 0; i < generated.count; i++) {
        if (!generated.at[i].name)
            continue;
        struct mdn_profile_frame frame = {.function = mdn_study_name(study, generated.at[i].name)};
        struct place place = {mdn_list_push(&naming->place_frames, frame_row(naming, frame)), 1};
        *mdn_index_put(&naming->place_numbers, generated.at[i].address, 0) =
            mdn_list_push(&naming->places, place) + 1;
        free(generated.at[i].name);
    }
    free(generated.at);
    free(met.entries);
}

/* Generated code's frame pointers were followed on trust. Past the last frame that the map names,
   the first that it does not name ends the stack. */
static size_t trusted_frames(struct naming *naming, const mdn_frame *frames, size_t count)
{
    size_t trusted = count;
    for (size_t i = count; naming->study->ledger->has_perf_map && i-- > 0;) {
        if (mdn_frame_module(frames[i]))
            continue;
        struct place place = place_of(naming, frames[i]);
        if (naming->study->profile.frames.at[naming->place_frames.at[place.first]].function)
            break;
        trusted = i + 1;
    }
    return trusted;
}

static uint64_t stack_row(struct naming *naming, const struct mdn_ledger_site *site)
{
    mdn_study_require(site->first_frame + (uint64_t)site->frame_count <= MDN_LEDGER_FRAMES);
    const mdn_frame *frames = &naming->study->ledger->frames[site->first_frame];
    uint64_t inner_first[MDN_PROFILE_MOST_DEPTH], stack = 0;
    size_t depth = 0;
    for (size_t i = 0, count = trusted_frames(naming, frames, site->frame_count); i < count; i++) {
        struct place place = place_of(naming, frames[i]);
        while (place.count-- && depth < MDN_PROFILE_MOST_DEPTH)
            inner_first[depth++] = naming->place_frames.at[place.first + place.count];
    }
    while (depth--) {
        struct mdn_profile_stack call = {stack, inner_first[depth]};
        uint64_t *row = mdn_index_put(&naming->stack_rows, call.caller, call.frame);
        if (!*row)
            *row = mdn_list_push(&naming->study->profile.stacks, call);
        stack = *row;
    }
    return stack;
}

static uint32_t add_site(struct naming *naming, const struct mdn_ledger_site *from)
{
    struct mdn_profile *profile = &naming->study->profile;
    struct mdn_profile_site fresh = {.stack = stack_row(naming, from),
                                     .collected = from->collected != 0};
    uint64_t *row = mdn_index_put(&naming->site_rows, fresh.stack, fresh.collected);
    if (!*row)
        *row = mdn_list_push(&profile->sites, fresh);
    struct mdn_profile_site *site = &profile->sites.at[*row];
    bool has_changed = from->at_peak_number == naming->study->ledger->peak_number;
    site->samples += from->samples;
    site->live_bytes += from->live_bytes;
    site->live_blocks += mdn_weigh(1, from->live_weight);
    site->slack_bytes += from->slack_bytes;
    site->peak_bytes += from->peak_bytes;
    site->at_peak_bytes += has_changed ? from->at_peak_bytes : from->live_bytes;
    site->total_bytes += from->total_bytes;
    site->total_blocks += mdn_weigh(1, from->total_weight);
    return (uint32_t)*row;
}

void mdn_study_sites(struct mdn_study *study)
{
    struct naming naming = {.study = study};
    mdn_list_push(&study->profile.frames, (struct mdn_profile_frame){0});
    mdn_list_push(&study->profile.stacks, (struct mdn_profile_stack){0});
    mdn_list_push(&study->profile.sites, (struct mdn_profile_site){0});
    name_generated_code(&naming);
    study->site_rows = mdn_zeroed(study->site_count, sizeof *study->site_rows);
    for (size_t i = 0; i < study->site_count; i++) {
        struct mdn_ledger_site site = study->ledger->sites[i];
        if (site.samples)
            study->site_rows[i] = add_site(&naming, &site);
    }
    free(naming.places.at);
    free(naming.place_frames.at);
    free(naming.place_numbers.entries);
    free(naming.frame_rows.entries);
    free(naming.stack_rows.entries);
    free(naming.site_rows.entries);
}
