#include "os/calls.h"

#define ROW(name, call, tier, ...) {SYS_##call, MDN_##tier, {__VA_ARGS__}},

const struct mdn_call_row mdn_call_rows[MDN_CALL_COUNT] = {MDN_CALLS(ROW)};
