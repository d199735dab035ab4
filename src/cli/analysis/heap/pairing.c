/* The two trees of calls are walked together from their roots. Under a pair of callers, the calls
   that one function makes are paired by their line, or by their offset if it has no lines. But if
   its module has been rebuilt, both have moved. An edit mostly keeps the calls in their order, so
   the two lists are then aligned as diff aligns lines, by how alike the calls are. */
#include "cli/analysis/heap/pairing.h"

#include <string.h>

#include "cli/common/index.h"
#include "cli/symbols/names.h"
#include "os/base.h"

/* Of all the tables of scores together. Past this, calls that have moved are left unpaired. */
enum { MOST_SCORES = 1 << 25 };

/* A row of the stacks, with what was allocated below it. */
struct call {
    size_t row, caller;
    uint64_t function, position, build;
    uint64_t bytes, blocks;
    uint64_t callee, callee_bytes; /* the function that allocated most of that, or 0 */
};

struct calls {
    const struct call *at;
    size_t count;
};

struct pairing {
    size_t *pairs;
    size_t scores_left;
    bool is_one_process;
};

uint64_t mdn_module_identity(const struct mdn_profile *profile, uint64_t module)
{
    char name[MDN_PROFILE_MOST_NAME_BYTES + 1] = "";
    strncat(name, basename(mdn_profile_text(profile, module)), sizeof name - 1);
    char *version = strstr(name, ".so");
    if (!version)
        return module != 0;
    *version = '\0';
    return mdn_hash_text(name);
}

/* Earlier releases stored C++ names in full. */
uint64_t mdn_function_identity(const struct mdn_profile *profile,
                               const struct mdn_profile_frame *frame)
{
    if (!frame->function)
        return mdn_module_identity(profile, frame->module);
    char *name = mdn_name_shorten(mdn_profile_text(profile, frame->function));
    uint64_t identity = mdn_hash_text(name);
    free(name);
    return identity;
}

static int compare_calls(const void *left, const void *right)
{
    const struct call *a = left, *b = right;
    if (a->caller != b->caller)
        return a->caller < b->caller ? -1 : 1;
    if (a->function != b->function)
        return a->function < b->function ? -1 : 1;
    if (a->position != b->position)
        return a->position < b->position ? -1 : 1;
    return (a->row > b->row) - (a->row < b->row);
}

/* From malloc, in order of caller, function and position. Row 0 is no call, and comes last. */
static struct call *list_calls(const struct mdn_profile *profile)
{
    uint64_t *functions = mdn_zeroed(profile->frames.count, sizeof *functions);
    for (size_t i = 0; i < profile->frames.count; i++)
        functions[i] = mdn_function_identity(profile, &profile->frames.at[i]);
    struct call *calls = mdn_zeroed(profile->stacks.count, sizeof *calls);
    for (size_t i = 1; i < profile->sites.count; i++) {
        calls[profile->sites.at[i].stack].bytes += profile->sites.at[i].total_bytes;
        calls[profile->sites.at[i].stack].blocks += profile->sites.at[i].total_blocks;
    }
    for (size_t row = profile->stacks.count; --row > 0;) {
        struct mdn_profile_stack stack = profile->stacks.at[row];
        const struct mdn_profile_frame *frame = &profile->frames.at[stack.frame];
        struct call *call = &calls[row], *caller = &calls[stack.caller];
        call->row = row;
        call->caller = stack.caller;
        call->function = functions[stack.frame];
        call->position = frame->line ? frame->line : frame->offset;
        call->build = frame->build;
        caller->bytes += call->bytes;
        caller->blocks += call->blocks;
        if (call->bytes >= caller->callee_bytes) {
            caller->callee = call->function;
            caller->callee_bytes = call->bytes;
        }
    }
    free(functions);
    calls[0].caller = SIZE_MAX;
    qsort(calls, profile->stacks.count, sizeof *calls, compare_calls);
    return calls;
}

/* Those from `first` on that have its caller and its function. */
static struct calls group_at(const struct call *first)
{
    size_t count = 1;
    while (first[count].caller == first->caller && first[count].function == first->function)
        count++;
    return (struct calls){first, count};
}

static void pair_by_position(struct pairing *pairing, struct calls before, struct calls now)
{
    for (size_t i = 0, j = 0; i < before.count && j < now.count;) {
        if (before.at[i].position == now.at[j].position)
            pairing->pairs[before.at[i++].row] = now.at[j++].row;
        else if (before.at[i].position < now.at[j].position)
            i++;
        else
            j++;
    }
}

static double ratio(double a, double b)
{
    return a < b ? (a + 1) / (b + 1) : (b + 1) / (a + 1);
}

static double block_bytes(const struct call *call)
{
    return (double)call->bytes / (double)mdn_max(call->blocks, 1);
}

/* Negative if they cannot be one call. What a call leads to says most, and its position least. */
static float likeness(const struct call *a, const struct call *b)
{
    double sizes = ratio(block_bytes(a), block_bytes(b));
    bool has_stayed = a->position == b->position;
    if (!a->callee && !b->callee && !has_stayed && sizes < 1.0 / 8)
        return -1;
    return (float)(1 + 3 * (a->callee == b->callee) + 2 * sizes +
                   ratio((double)a->bytes, (double)b->bytes) + 0.25 * has_stayed);
}

/* The pairs that keep both orders, and have the most likeness in all. */
static void pair_by_likeness(struct pairing *pairing, struct calls before, struct calls now)
{
    size_t width = now.count + 1;
    float *best = mdn_zeroed((before.count + 1) * width, sizeof *best); /* from i and j on */
    for (size_t i = before.count; i-- > 0;) {
        for (size_t j = now.count; j-- > 0;) {
            float *here = &best[i * width + j];
            float paired = here[width + 1] + likeness(&before.at[i], &now.at[j]);
            *here = here[1] > here[width] ? here[1] : here[width];
            *here = paired > *here ? paired : *here;
        }
    }
    for (size_t i = 0, j = 0; i < before.count && j < now.count;) {
        const float *here = &best[i * width + j];
        if (here[width] >= *here)
            i++;
        else if (here[1] >= *here)
            j++;
        else
            pairing->pairs[before.at[i++].row] = now.at[j++].row;
    }
    free(best);
}

static void pair_group(struct pairing *pairing, struct calls before, struct calls now)
{
    bool is_one_build = before.at->build && before.at->build == now.at->build;
    if (pairing->is_one_process || is_one_build ||
        before.count > pairing->scores_left / now.count) {
        pair_by_position(pairing, before, now);
    } else {
        pairing->scores_left -= before.count * now.count;
        pair_by_likeness(pairing, before, now);
    }
}

size_t *mdn_pair_stacks(const struct mdn_profile *profile, const struct mdn_profile *base)
{
    struct pairing pairing = {mdn_zeroed(base->stacks.count, sizeof *pairing.pairs), MOST_SCORES,
                              mdn_is_one_process(profile, base)};
    struct call *now = list_calls(profile), *before = list_calls(base);
    struct mdn_index groups = {0};
    for (size_t i = 0; now[i].row; i += group_at(&now[i]).count)
        *mdn_index_put(&groups, now[i].caller, now[i].function) = i + 1;
    /* A caller's row is lower than its calls', so it has had its turn. */
    for (struct calls group = {before, 0}; group.at[group.count].row;) {
        group = group_at(group.at + group.count);
        size_t caller = pairing.pairs[group.at->caller];
        uint64_t first = mdn_index_get(&groups, caller, group.at->function);
        if (first && (caller || !group.at->caller))
            pair_group(&pairing, group, group_at(&now[first - 1]));
    }
    free(groups.entries);
    free(now);
    free(before);
    return pairing.pairs;
}
