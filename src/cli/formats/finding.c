#include "cli/formats/finding.h"

const struct mdn_kind_names mdn_kinds[MDN_KINDS] = {
    [MDN_KIND_OVERFLOW] = {"overflow", {"Addr", "Param"}, true},
    [MDN_KIND_UNDERFLOW] = {"underflow", {"Addr", "Param"}, true},
    [MDN_KIND_USE_AFTER_FREE] = {"use-after-free", {"Addr", "Param"}, true},
    [MDN_KIND_BAD_POINTER] = {"bad-pointer", {"Addr", "Param", "Jump"}, true},
    [MDN_KIND_UNINITIALIZED] = {"uninitialized", {"Value", "Cond"}, false},
    [MDN_KIND_DOUBLE_FREE] = {"double-free", {"Free"}, false},
    [MDN_KIND_INVALID_FREE] = {"invalid-free", {"Free"}, false},
    [MDN_KIND_MISMATCHED_FREE] = {"mismatched-free", {"Free"}, false},
    [MDN_KIND_LEAK] = {"leak", {"Leak"}, false},
};
