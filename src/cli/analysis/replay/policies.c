#include "cli/analysis/replay/policies.h"

#include <stdio.h>
#include <string.h>

#include "cli/command.h"
#include "cli/common/memory.h"

enum topic { ORDER, FIT, COALESCING, TOPICS };

/* In the order of the options' values. */
static const char *const choices[TOPICS][4] = {
    [ORDER] = {"lifo", "fifo", "address"},
    [FIT] = {"first", "next", "best"},
    [COALESCING] = {"immediate", "deferred"},
};

static const char *const spelt_out[TOPICS][4] = {
    [ORDER] = {"LIFO", "FIFO", "address order"},
    [FIT] = {"first fit", "next fit", "best fit"},
    [COALESCING] = {"immediate coalescing", "deferred coalescing"},
};

static const struct family {
    const char *name, *summary;
    midden_region_policy *code;
    bool has[TOPICS], is_linear;
} families[] = {
    {"bump", "always at the top", .code = midden_region_bump},
    {"implicit", "implicit list", midden_region_implicit, {[FIT] = true}, true},
    {"explicit", "explicit list", midden_region_explicit, {[ORDER] = true, [FIT] = true}, true},
    {"segregated",
     "size classes, first fit",
     midden_region_segregated,
     {[COALESCING] = true},
     true},
    {"tree", "balanced tree, best fit", .code = midden_region_tree},
    {"default", "constant time, small cells without headers", .code = midden_region_default},
    {"realtime", "the least code, two-level bins", .code = midden_region_realtime},
    {"malloc", .summary = "the system's"},
    {0},
};

/* A name leaves out the choices that are the usual ones. */
static void add(struct mdn_policies *policies, const struct family *family, const int *chosen)
{
    struct mdn_policy policy = {
        .code = family->code,
        .is_linear = family->is_linear,
        .options = {.struct_bytes = sizeof policy.options,
                    .order = (enum midden_region_order)chosen[ORDER],
                    .fit = (enum midden_region_fit)chosen[FIT],
                    .defers_coalescing = chosen[COALESCING]},
    };
    char *end = stpcpy(policy.name, family->name);
    for (int topic = 0; topic < TOPICS; topic++)
        if (chosen[topic])
            end = stpcpy(stpcpy(end, ":"), choices[topic][chosen[topic]]);
    end = stpcpy(policy.summary, family->summary);
    for (int topic = 0; topic < TOPICS; topic++)
        if (family->has[topic])
            end = stpcpy(stpcpy(end, ", "), spelt_out[topic][chosen[topic]]);
    for (size_t i = 0; i < policies->count; i++)
        if (!strcmp(policies->items[i].name, policy.name))
            return;
    policies->items = mdn_list_grow(policies->items, policies->count, sizeof policy);
    policies->items[policies->count++] = policy;
}

static void add_variants(struct mdn_policies *policies, const struct family *family, int *chosen,
                         int topic)
{
    if (topic == TOPICS) {
        add(policies, family, chosen);
        return;
    }
    for (int i = 0; choices[topic][i] && (i == 0 || family->has[topic]); i++) {
        chosen[topic] = i;
        add_variants(policies, family, chosen, topic + 1);
    }
}

/* Each topic can be settled once. */
static bool choose(bool *is_open, int *chosen, const char *word)
{
    for (int topic = 0; topic < TOPICS; topic++) {
        for (int i = 0; is_open[topic] && choices[topic][i]; i++) {
            if (!strcasecmp(word, choices[topic][i])) {
                chosen[topic] = i;
                is_open[topic] = false;
                return true;
            }
        }
    }
    return false;
}

static const char *add_named(struct mdn_policies *policies, char *words)
{
    int chosen[TOPICS] = {0};
    const struct family *family = families;
    if (!strcasecmp(words, "all")) {
        for (; family->code; family++)
            add_variants(policies, family, chosen, 0);
        return NULL;
    }

    const char *name = strsep(&words, ":");
    while (family->name && strcasecmp(name, family->name))
        family++;
    if (!family->name)
        return mdn_cli_format("there is no policy called '%s', only " MDN_USUAL_POLICIES
                              ", realtime, malloc and all",
                              name);
    struct family open = *family;
    for (const char *word; (word = strsep(&words, ":"));)
        if (!choose(open.has, chosen, word))
            return mdn_cli_format("%s cannot take the choice '%s' here", family->name, word);
    add(policies, family, chosen);
    return NULL;
}

const char *mdn_policies_add(struct mdn_policies *policies, const char *list)
{
    char *copy = mdn_cli_format("%s", list), *rest = copy;
    const char *fault = NULL;
    while (rest && !fault)
        fault = add_named(policies, strsep(&rest, ","));
    free(copy);
    return fault;
}
