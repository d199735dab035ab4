/* The table of kinds. */
#include "libgc/kinds.h"

#include <stdlib.h>

/* The collector never creates its last kind. */
enum { ABSENT = MIDDEN_KIND_LIMIT - 1 };

enum { FREE_LIST_COUNT = MDN_LIBGC_LISTED_BYTES / GC_GRANULE_BYTES + 1 };

/* A client that allocates inline looks in these first, and so always goes on to call us. */
static void *const empty_lists[FREE_LIST_COUNT];
void **const GC_objfreelist_ptr = (void **)empty_lists;
void **const GC_aobjfreelist_ptr = (void **)empty_lists;
void **const GC_uobjfreelist_ptr = (void **)empty_lists;
void **const GC_auobjfreelist_ptr = (void **)empty_lists;

struct mdn_libgc_kind mdn_libgc_kinds[MDN_LIBGC_KIND_LIMIT] = {
    [MDN_LIBGC_ATOMIC] = {.name = "atomic"},
    [MDN_LIBGC_NORMAL] = {.name = "normal", .adds_size = true},
    [MDN_LIBGC_UNCOLLECTABLE] = {.name = "uncollectable", .adds_size = true},
    [MDN_LIBGC_ATOMIC_UNCOLLECTABLE] = {.name = "atomic uncollectable"},
    [MDN_LIBGC_TYPED] = {.name = "typed",
                         .descriptor = -sizeof(GC_word) | GC_DS_PER_OBJECT,
                         .adds_size = true},
    [MDN_LIBGC_FINALIZED] = {.name = "finalized", .adds_size = true},
};

uint8_t mdn_libgc_host_kinds[MDN_LIBGC_KIND_LIMIT] = {[0 ... MDN_LIBGC_KIND_LIMIT - 1] = ABSENT};
uint64_t mdn_libgc_debug_mask, mdn_libgc_uncollectable_mask;
bool mdn_libgc_interior = true;
int mdn_libgc_kind_count;
uint32_t mdn_libgc_bin_offsets[MDN_LIBGC_NORMAL + 1][MDN_LIBGC_SMALL_BYTES];

static uint8_t kinds_by_host_kind[MIDDEN_KIND_LIMIT] = {
    [MIDDEN_KIND_SCANNED] = MDN_LIBGC_NORMAL,
    [MIDDEN_KIND_POINTER_FREE] = MDN_LIBGC_ATOMIC,
    [MIDDEN_KIND_UNCOLLECTABLE] = MDN_LIBGC_UNCOLLECTABLE,
};

/* A client's procedure may read anything, and its descriptor in a block may be half made. */
static bool is_self_contained(int number)
{
    GC_word tag = mdn_libgc_kinds[number].descriptor & GC_DS_TAGS;
    return tag == GC_DS_LENGTH || tag == GC_DS_BITMAP;
}

static uint8_t new_host_kind(int number, bool debug)
{
    mdn_libgc_assert_locked();
    struct mdn_libgc_kind *kind = &mdn_libgc_kinds[number];
    bool scanned = kind->descriptor != 0 || kind->adds_size;
    kind->zeroed |= scanned;
    /* A descriptor of 0 means no word or every word, and the collector is faster at those. */
    struct midden_host_kind description = {
        .zeroed = kind->zeroed || debug,
        .scanned = scanned,
        .uncollectable = mdn_libgc_kind_is_uncollectable(number),
        .exact = !mdn_libgc_interior,
        .tracer = kind->descriptor != 0 ? mdn_libgc_trace_block : NULL,
        .data = kind,
        .is_self_contained = is_self_contained(number),
    };
    int host_kind = midden_host_kind_new(&description);
    if (host_kind < 0)
        mdn_libgc_abort("Too many kinds of object");

    kinds_by_host_kind[host_kind] = (uint8_t)number;
    uint64_t bit = UINT64_C(1) << host_kind;
    if (debug)
        __atomic_fetch_or(&mdn_libgc_debug_mask, bit, __ATOMIC_RELAXED);
    if (description.uncollectable)
        __atomic_fetch_or(&mdn_libgc_uncollectable_mask, bit, __ATOMIC_RELAXED);
    return (uint8_t)host_kind;
}

/* Brings the next entry of the table into use. */
static int publish_next_kind(void)
{
    int kind = mdn_libgc_kind_count;
    mdn_assert(kind < MDN_LIBGC_KIND_LIMIT && mdn_libgc_host_kind(kind) == ABSENT);
    mdn_store_release(&mdn_libgc_host_kinds[kind], new_host_kind(kind, false));
    mdn_store_release(&mdn_libgc_kind_count, kind + 1);
    return kind;
}

static void fill_bin_offsets(void)
{
    for (int kind = 0; kind <= MDN_LIBGC_NORMAL; kind++) {
        for (size_t size = 0; size < MDN_LIBGC_SMALL_BYTES; size++) {
            size_t offset =
                midden_host_bin_offset(mdn_libgc_host_kind(kind), size + mdn_libgc_interior);
            mdn_store(&mdn_libgc_bin_offsets[kind][size], (uint32_t)offset);
        }
    }
}

void mdn_libgc_kinds_start(void)
{
    mdn_libgc_interior = GC_all_interior_pointers != 0;
    while (mdn_libgc_kind_count < MDN_LIBGC_FIRST_CLIENT_KIND)
        publish_next_kind();
    fill_bin_offsets();
}

void mdn_libgc_kinds_apply_interior(void)
{
    mdn_libgc_assert_locked();
    bool interior = GC_all_interior_pointers != 0;
    if (interior == mdn_libgc_interior)
        return;
    mdn_libgc_interior = interior;
    fill_bin_offsets();
    for (int kind = 0; kind < mdn_libgc_kind_count; kind++) {
        midden_host_kind_set_exact(mdn_libgc_host_kind(kind), !interior);
        if (mdn_libgc_kinds[kind].debug_host_kind)
            midden_host_kind_set_exact(mdn_libgc_kinds[kind].debug_host_kind, !interior);
    }
}

unsigned mdn_libgc_debug_host_kind(int kind)
{
    mdn_libgc_kind_require(kind);
    uint8_t *host_kind = &mdn_libgc_kinds[kind].debug_host_kind;
    if (!mdn_load_acquire(host_kind)) {
        midden_host_lock();
        GC_register_displacement(GC_get_debug_header_size());
        if (!*host_kind)
            mdn_store_release(host_kind, new_host_kind(kind, true));
        midden_host_unlock();
    }
    return *host_kind;
}

int mdn_libgc_kind_of(unsigned host_kind)
{
    return kinds_by_host_kind[host_kind];
}

uint64_t mdn_libgc_kind_mask(int kind)
{
    mdn_libgc_assert_locked();
    if (kind >= mdn_libgc_kind_count)
        return 0;
    unsigned debug = mdn_libgc_kinds[kind].debug_host_kind;
    return UINT64_C(1) << mdn_libgc_host_kind(kind) | (debug ? UINT64_C(1) << debug : 0);
}

/* Clients hand this to GC_new_kind and may read it. Its lists stay empty. */
void **GC_new_free_list(void)
{
    void **lists = calloc(FREE_LIST_COUNT, sizeof *lists);
    if (!lists)
        mdn_libgc_abort("No memory for a new kind's free lists");
    return lists;
}

void **GC_new_free_list_inner(void)
{
    return GC_new_free_list();
}

unsigned GC_new_kind(void **free_lists, GC_word descriptor, int adds_size, int zeroed)
{
    mdn_libgc_start();
    midden_host_lock();
    if (mdn_libgc_kind_count == MDN_LIBGC_KIND_LIMIT)
        mdn_libgc_abort("Too many kinds of object");
    mdn_libgc_kinds[mdn_libgc_kind_count] = (struct mdn_libgc_kind){.name = "custom",
                                                                    .descriptor = descriptor,
                                                                    .adds_size = adds_size != 0,
                                                                    .zeroed = zeroed != 0,
                                                                    .free_lists = free_lists};
    int kind = publish_next_kind();
    midden_host_unlock();
    return (unsigned)kind;
}

unsigned GC_new_kind_inner(void **free_lists, GC_word descriptor, int adds_size, int zeroed)
{
    return GC_new_kind(free_lists, descriptor, adds_size, zeroed);
}

void GC_register_describe_type_fn(int kind, GC_describe_type_fn describe)
{
    mdn_libgc_kind_require(kind);
    mdn_libgc_kinds[kind].describe = describe;
}
