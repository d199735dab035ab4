/* The checked run must catch a policy that misbehaves. */
#include "cli/analysis/replay/ranges.h"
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
    struct mdn_request requests[] = {{.slot = 0, .bytes = 35}, {.slot = 1, .bytes = 35}};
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

static void ranges_agree_with_a_plain_list(void **state)
{
    enum { GRANULES = 1 << 20, SLOTS = 40 };
    struct mdn_ranges ranges = mdn_ranges_make((size_t)GRANULES * 8);
    struct {
        size_t start, end;
    } held[SLOTS] = {0};
    uint64_t random = test_seed();
    for (int step = 0; step < 100000; step++) {
        size_t slot = random_below(&random, SLOTS), other = random_below(&random, SLOTS);
        if (held[slot].end)
            mdn_ranges_remove(&ranges, held[slot].start, held[slot].end - held[slot].start);
        held[slot].start = held[slot].end = 0;
        /* Often just beside another's end. */
        size_t start = step % 2 ? held[other].end / 8 * 8 + 8 * random_below(&random, 2)
                                : 8 * random_below(&random, GRANULES / 2);
        start %= (size_t)GRANULES * 4;
        size_t end = start + 1 + random_size(&random, 21);
        bool is_clear = true;
        for (size_t i = 0; i < SLOTS; i++)
            is_clear &= held[i].end <= start || end <= held[i].start;
        assert_int_equal(mdn_ranges_add(&ranges, start, end - start), is_clear);
        if (is_clear) {
            held[slot].start = start;
            held[slot].end = end;
        }
    }
    mdn_ranges_destroy(&ranges);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(each_vice_is_caught),
                                       cmocka_unit_test(ranges_agree_with_a_plain_list)};
    return RUN_ISOLATED(tests, argc, argv);
}
