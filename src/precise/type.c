#include "precise/type.h"

#include <errno.h>
#include <string.h>

#include "heap/fork.h"
#include "heap/heap.h"
#include "heap/meta.h"
#include "heap/size_class.h"
#include "os/lock.h"
#include "os/memory.h"
#include "os/print.h"

#define MOST_PART_BYTES (2 * MDN_GIB - 1)

enum { MOST_NAME_BYTES = 63, MAP_WORDS = 64 };

struct mdn_type *mdn_types;

static struct mdn_lock lock; /* for adding to the table */
static size_t type_count;

static void before_fork(void)
{
    mdn_lock_before_fork(&lock, MDN_RANK_TYPES);
}

static void after_fork(bool in_child)
{
    (void)in_child;
    mdn_lock_after_fork(&lock);
}

/* Being a client is what keeps the page lock sound across a fork. */
__attribute__((constructor(102))) static void start_library(void)
{
    static struct mdn_fork_client fork_client = {.before = before_fork, .after = after_fork};
    mdn_fork_add_client(&fork_client);
}

bool mdn_copy_sized(void *ours, size_t our_bytes, const void *theirs, size_t their_bytes)
{
    memcpy(ours, theirs, mdn_min(our_bytes, their_bytes));
    for (size_t i = our_bytes; i < their_bytes; i++)
        if (((const char *)theirs)[i])
            return false;
    return true;
}

/* Locked, with room in the table. The description is sound, and lasts. */
static const midden_type *add(const struct midden_type_info *info, uint64_t flags)
{
    mdn_assert_held(&lock);
    mdn_assert(type_count < MDN_TYPE_LIMIT);
    size_t fixed_bytes = MDN_WORD_BYTES + mdn_align_up(info->size, MDN_WORD_BYTES);
    uint64_t header = type_count << MDN_OBJECT_TYPE_SHIFT | MDN_OBJECT_IN_PLACE | flags;
    size_t granules = mdn_align_up(fixed_bytes, MDN_GRANULE_BYTES) / MDN_GRANULE_BYTES;
    if (!info->element_size && granules <= MDN_OBJECT_HINT >> MDN_OBJECT_HINT_SHIFT)
        header |= granules << MDN_OBJECT_HINT_SHIFT;

    struct mdn_type *type = &mdn_types[type_count++];
    *type = (struct mdn_type){
        /* A destructor must be registered, so its objects never fit the inline path. */
        .public = {header, info->destroy ? MDN_GIB : fixed_bytes, info->element_size},
        .fixed_bytes = fixed_bytes,
        .info = *info,
    };
    size_t count = info->element_reference_count ? 0 : info->reference_count;
    if (count && info->references[count - 1] < MAP_WORDS * MDN_WORD_BYTES)
        for (size_t i = 0; i < count; i++)
            type->reference_map |= UINT64_C(1) << info->references[i] / MDN_WORD_BYTES;
    return &type->public;
}

bool mdn_types_start(void)
{
    static const struct midden_type_info ephemeron = {
        .name = "weak reference",
        .size = sizeof(struct midden_precise_weak),
    };
    mdn_lock_acquire(&lock, MDN_RANK_TYPES);
    if (!mdn_types && mdn_heap_start() &&
        (mdn_types = mdn_os_map(MDN_TYPE_LIMIT * sizeof *mdn_types)))
        add(&ephemeron, MDN_OBJECT_OPAQUE);
    bool started = mdn_types != NULL;
    mdn_lock_release(&lock);
    return started;
}

static const char *check_part(size_t bytes, const size_t *offsets, size_t count)
{
    if (bytes > MOST_PART_BYTES)
        return "a size is 2 GiB or more";
    if (count && !offsets)
        return "references are counted but not listed";
    if (count > bytes / MDN_WORD_BYTES)
        return "more references are listed than would fit";
    for (size_t i = 0; i < count; i++) {
        if (offsets[i] % MDN_WORD_BYTES)
            return "a reference's offset is not a multiple of 8";
        if (offsets[i] > bytes - MDN_WORD_BYTES)
            return "a reference lies past the end";
    }
    return NULL;
}

static const char *check_info(const struct midden_type_info *info)
{
    if (info->trace && (info->reference_count || info->element_reference_count))
        return "it has both offsets and a trace function";
    if (info->element_reference_count && (info->size | info->element_size) % MDN_WORD_BYTES)
        return "its elements hold references, so both sizes must be multiples of 8";
    const char *problem = check_part(info->size, info->references, info->reference_count);
    return problem ? problem
                   : check_part(info->element_size, info->element_references,
                                info->element_reference_count);
}

/* Repoints *offsets at a sorted copy. False if one is there twice. */
static bool keep_offsets(const size_t **offsets, size_t count, size_t *copy)
{
    for (size_t i = 0; i < count; i++)
        copy[i] = (*offsets)[i];
    mdn_array_sort(&(struct mdn_array){.items = copy, .count = count}, sizeof *copy);
    *offsets = copy;
    for (size_t i = 1; i < count; i++)
        if (copy[i] == copy[i - 1])
            return false;
    return true;
}

static const midden_type *refuse(const char *name, const char *problem, int error)
{
    mdn_print("cannot define the type '%.*s': %s", MOST_NAME_BYTES, name, problem);
    errno = error;
    return NULL;
}

const midden_type *midden_type_define(const struct midden_type_info *given, size_t given_bytes)
{
    struct midden_type_info info = {0};
    const char *problem = !given || !given_bytes ? "there is no description"
                          : !mdn_copy_sized(&info, sizeof info, given, given_bytes)
                              ? "it sets fields from a later release"
                              : check_info(&info);
    const char *name = info.name ? info.name : "unnamed";
    if (problem)
        return refuse(name, problem, EINVAL);
    if (!mdn_types_start())
        return refuse(name, "out of memory", ENOMEM);

    size_t count = info.reference_count + info.element_reference_count;
    size_t name_bytes = strnlen(name, MOST_NAME_BYTES);
    uint64_t flags = info.trace ? MDN_OBJECT_OPAQUE : count ? 0 : MDN_OBJECT_LEAF;
    const midden_type *type = NULL;
    mdn_lock_acquire(&lock, MDN_RANK_TYPES);
    bool full = type_count == MDN_TYPE_LIMIT;
    size_t *copy = full ? NULL : mdn_meta_alloc_forever(count * sizeof *copy + name_bytes + 1);
    if (copy && keep_offsets(&info.references, info.reference_count, copy) &&
        keep_offsets(&info.element_references, info.element_reference_count,
                     copy + info.reference_count)) {
        info.name = memcpy(copy + count, name, name_bytes);
        type = add(&info, flags);
    }
    mdn_lock_release(&lock);
    if (!copy)
        return refuse(name, full ? "there are 65,535 types already" : "out of memory", ENOMEM);
    return type ? type : refuse(name, "a reference is listed twice", EINVAL);
}

const midden_type *midden_type_of(const void *object)
{
    return &mdn_header_type(*mdn_header((uintptr_t)object))->public;
}
