#include "malloc/thread_heap.h"

const struct mdn_cache mdn_no_cache = {.owner = MDN_NO_OWNER, .fast_owner = MDN_NO_OWNER};
MDN_THREAD_LOCAL struct mdn_cache *mdn_thread_cache = (struct mdn_cache *)&mdn_no_cache;

struct mdn_lock mdn_cache_gate;
struct mdn_thread_heaps mdn_thread_heaps;
