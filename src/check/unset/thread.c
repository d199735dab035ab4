#include "check/unset/thread.h"

MDN_THREAD_LOCAL struct mdn_unset_thread mdn_unset_thread;

#define PIN(field, offset) _Static_assert(offsetof(struct mdn_unset_thread, field) == (offset), "")
PIN(last_store, MDN_AT_LAST_STORE);
PIN(last_store_bytes, MDN_AT_LAST_STORE_BYTES);
PIN(pending, MDN_AT_PENDING);
PIN(callee, MDN_AT_CALLEE);
PIN(caller, MDN_AT_CALLER);
PIN(last_handed, MDN_AT_LAST_HANDED);
PIN(handed, MDN_AT_HANDED);
