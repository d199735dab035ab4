/* The policies that a trace can be replayed on, by name. */
#ifndef MDN_CLI_ANALYSIS_REPLAY_POLICIES_H
#define MDN_CLI_ANALYSIS_REPLAY_POLICIES_H

#include <midden/region.h>

struct mdn_policy {
    char name[32];
    char summary[64]; /* in a textbook's words, with the choices that the name leaves out */
    /* With neither of these, it is this process's own malloc. */
    midden_region_policy *code;
    struct mdn_student *student; /* the command and the student's program each have their own */
    struct midden_region_options options;
    bool is_linear; /* a request's time may grow in step with the heap */
};

/* Whether its blocks lie in the trial's buffer, to be checked, measured and drawn. */
static inline bool mdn_policy_has_heap(const struct mdn_policy *policy)
{
    return policy->code || policy->student;
}

struct mdn_policies {
    struct mdn_policy *items;
    size_t count;
};

#define MDN_USUAL_POLICIES "bump,implicit,explicit,segregated,tree,default"

/* Adds those of a list such as "tree,explicit:address:best", or "all". Returns NULL, or what is
   wrong with the list. */
const char *mdn_policies_add(struct mdn_policies *policies, const char *list);

#endif
