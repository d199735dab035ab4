/* The checked run must catch a policy that misbehaves. */
#include "cli/analysis/replay/trial.h"
#include "region/block.h"
#include "support/support.h"

static enum { HONEST, MISALIGNED, OUTSIDE, OVERLAPPING, SCRIBBLING, UNTIDY } vice;
static char *previous;

static void *alloc_badly(struct mdn_view *view, size_t size)
{
    char *block = mdn_block_alloc(view, size), *other = previous;
    previous = block;
    if (!other)
        return block;
    if (vice == SCRIBBLING)
        other[33] ^= 1;
    if (vice == UNTIDY)
        block[-1] ^= 1;
    return vice == MISALIGNED    ? block + 4
           : vice == OUTSIDE     ? block + 16
           : vice == OVERLAPPING ? other + 32
                                 : block;
}

static void bad_policy(struct midden_region *region)
{
    midden_region_tree(region);
    mdn_view_of(region)->alloc = alloc_badly;
}

static void each_vice_is_caught(void **state)
{
    const char *faults[] = {
        NULL,
        "a block is misaligned",
        "a block is outside the heap",
        "a block overlaps another",
        "a block's contents changed",
        "a header must give an aligned size that fits in the heap",
    };
    struct mdn_request requests[] = {{MDN_REQUEST_ALLOC, 0, 35}, {MDN_REQUEST_ALLOC, 1, 35}};
    struct mdn_alloc_trace trace = {.requests = requests, .request_count = 2, .slot_count = 2};
    struct mdn_policy policy = {
        .name = "bad", .code = bad_policy, .options = {sizeof policy.options, .alignment = 8}};
    static uint64_t buffer[256];
    for (vice = HONEST; vice <= UNTIDY; vice++) {
        struct mdn_trial trial = {
            .trace = &trace, .policy = &policy, .buffer = buffer, .buffer_bytes = sizeof buffer};
        previous = NULL;
        mdn_trial_verify(&trial);
        assert_int_equal(trial.outcome, vice ? MDN_TRIAL_FAILED : MDN_TRIAL_OK);
        if (vice)
            assert_string_equal(trial.fault, faults[vice]);
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(each_vice_is_caught)};
    return RUN_ISOLATED(tests, argc, argv);
}
