#include "cli/formats/finding.h"

#include <string.h>

const struct mdn_kind_names mdn_kinds[MDN_KINDS] = {
    [MDN_KIND_OVERFLOW] = {"overflow", {"Addr", "Param"}, true},
    [MDN_KIND_UNDERFLOW] = {"underflow", {"Addr", "Param"}, true},
    [MDN_KIND_USE_AFTER_FREE] = {"use-after-free", {"Addr", "Param"}, true},
    [MDN_KIND_USE_AFTER_RETURN] = {"use-after-return", {"Addr", "Param"}, true},
    [MDN_KIND_USE_AFTER_SCOPE] = {"use-after-scope", {"Addr", "Param"}, true},
    [MDN_KIND_BAD_POINTER] = {"bad-pointer", {"Addr", "Param", "Jump"}, true},
    [MDN_KIND_UNINITIALIZED] = {"uninitialized", {"Value", "Cond", "Param"}, false},
    [MDN_KIND_DOUBLE_FREE] = {"double-free", {"Free"}, false},
    [MDN_KIND_INVALID_FREE] = {"invalid-free", {"Free"}, false},
    [MDN_KIND_MISMATCHED_FREE] = {"mismatched-free", {"Free"}, false},
    [MDN_KIND_OVERLAP] = {"overlap", {"Overlap"}, true},
    [MDN_KIND_ABSURD_SIZE] = {"absurd-size", {"FishyValue"}, false},
    [MDN_KIND_LEAK] = {"leak", {"Leak"}, false},
};

const char *const mdn_leak_kind_names[MDN_LEAK_KINDS] = {"definite", "indirect", "possible",
                                                         "reachable"};

static bool is_word(const char *text, size_t length, const char *word)
{
    return length == strlen(word) && strncmp(text, word, length) == 0;
}

bool mdn_parse_leak_kinds(const char *list, unsigned *kinds)
{
    *kinds = 0;
    for (size_t length; (length = strcspn(list += strspn(list, ", \t"), ", \t")); list += length) {
        unsigned named = is_word(list, length, "all") ? MDN_ALL_LEAK_KINDS : 0;
        for (unsigned kind = 0; kind < MDN_LEAK_KINDS; kind++)
            named |= (unsigned)is_word(list, length, mdn_leak_kind_names[kind]) << kind;
        if (!named && !is_word(list, length, "none"))
            return false;
        *kinds |= named;
    }
    return true;
}

const struct mdn_backtrace *mdn_finding_main_stack(const struct mdn_finding *finding)
{
    const struct mdn_backtrace *stacks = finding->stacks;
    return &stacks[stacks[MDN_ACCESS_STACK].is_known ? MDN_ACCESS_STACK
                   : stacks[MDN_FREE_STACK].is_known ? MDN_FREE_STACK
                                                     : MDN_ALLOCATION_STACK];
}

size_t mdn_backtrace_count_within(const struct mdn_backtrace *stack, size_t calls)
{
    size_t count = 0;
    while (calls && count < stack->count)
        calls -= !stack->at[count++].is_inlined;
    return count;
}
