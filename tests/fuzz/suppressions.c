/* Suppressions that are accepted are matched against a leak and a bad access. */
#include "cli/analysis/findings/findings.h"
#include "cli/command.h"
#include "fuzz/target.h"

void fuzz_one(const uint8_t *data, size_t size)
{
    static struct mdn_named_frame frames[] = {
        {"malloc", "malloc", .module = "libmidden-check.so", .roles = MDN_ROLE_TOOL},
        {"grow", .file = "src/list.c", .line = 12, .is_inlined = true},
        {"list::push(int)", "_ZN4list4pushEi", .module = "l.so"},
        {0},
        {"main", "main", "main.c", .line = 3},
    };
    const struct mdn_backtrace stack = {frames, COUNT(frames), true};
    const struct mdn_finding findings[] = {
        {.kind = MDN_KIND_LEAK, .stacks[MDN_ALLOCATION_STACK] = stack},
        {.kind = MDN_KIND_OVERFLOW, .stacks[MDN_ACCESS_STACK] = stack},
        {.kind = MDN_KIND_DOUBLE_FREE},
    };
    struct mdn_suppressions suppressions = {.failure_status = MDN_EXIT_USAGE};
    mdn_suppressions_read(&suppressions, file_holding(data, size));
    for (const struct mdn_rule *rule = suppressions.rules; rule; rule = rule->next)
        for (size_t i = 0; i < rule->count; i++)
            require(rule->patterns[i][0]);
    for (size_t i = 0; i < COUNT(findings); i++)
        require(!mdn_suppressions_match(&suppressions, &findings[i]) || suppressions.rules);
}
