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

#define LOW_TAG_BITS UINT64_C(7)
#define HIGH_TAG_BITS (UINT64_MAX << MDN_ADDRESS_BITS)

enum { MOST_NAME_BYTES = 63, MOST_TAGS = 16, MAP_WORDS = 64 };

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

void mdn_types_lock(void)
{
    mdn_lock_acquire(&lock, MDN_RANK_TYPES);
}

void mdn_types_unlock(void)
{
    mdn_lock_release(&lock);
}

bool mdn_copy_sized(void *ours, size_t our_bytes, const void *theirs, size_t their_bytes)
{
    memcpy(ours, theirs, mdn_min(our_bytes, their_bytes));
    for (size_t i = our_bytes; i < their_bytes; i++)
        if (((const char *)theirs)[i])
            return false;
    return true;
}

static uint64_t flags_for(const struct midden_type_info *info)
{
    bool is_traced = info->trace || info->trace_elements;
    bool has_weak = info->weak_reference_count || info->element_weak_reference_count;
    bool is_leaf =
        !is_traced && !has_weak && !info->reference_count && !info->element_reference_count;
    return (is_leaf ? MDN_OBJECT_LEAF : 0) | (has_weak ? MDN_OBJECT_HAS_WEAK_FIELDS : 0) |
           (is_traced || (info->tag_mask && !is_leaf) ? MDN_OBJECT_OPAQUE : 0) |
           (info->alignment == MDN_GRANULE_BYTES ? MDN_OBJECT_ALIGNED : 0);
}

static void summarize_references(struct mdn_type *type)
{
    const struct midden_type_info *info = type->info;
    if (type->public.header & (MDN_OBJECT_OPAQUE | MDN_OBJECT_HAS_WEAK_FIELDS | MDN_OBJECT_LEAF))
        return;
    uint64_t map = 0;
    for (size_t i = 0; i < info->reference_count; i++) {
        if (info->references[i] >= MAP_WORDS * MDN_WORD_BYTES)
            return;
        map |= UINT64_C(1) << info->references[i] / MDN_WORD_BYTES;
    }
    *(info->element_reference_count ? &type->head_map : &type->reference_map) = map;
    type->is_vector = info->element_reference_count &&
                      info->element_reference_count * MDN_WORD_BYTES == info->element_size;
}

/* Locked, with room in the table. The description is sound, and lasts. */
static const midden_type *add(const struct midden_type_info *info, uint64_t flags)
{
    mdn_assert_held(&lock);
    mdn_assert(type_count < MDN_TYPE_LIMIT);
    size_t fixed_bytes = MDN_WORD_BYTES + mdn_align_up(info->size, MDN_WORD_BYTES);
    uint64_t header = type_count << MDN_OBJECT_TYPE_SHIFT | MDN_OBJECT_IN_PLACE | flags;
    size_t granules = mdn_align_up(fixed_bytes, MDN_GRANULE_BYTES) / MDN_GRANULE_BYTES;
    bool is_aligned = flags & MDN_OBJECT_ALIGNED;
    if (!info->element_size && !is_aligned && granules <= MDN_OBJECT_HINT >> MDN_OBJECT_HINT_SHIFT)
        header |= granules << MDN_OBJECT_HINT_SHIFT;

    struct mdn_type *type = &mdn_types[type_count++];
    *type = (struct mdn_type){
        /* The inline path can neither register a destructor nor pad, so such objects never fit. */
        .public = {header, info->destroy || is_aligned ? MDN_GIB : fixed_bytes, info->element_size},
        .fixed_bytes = fixed_bytes,
        .info = info,
    };
    summarize_references(type);
    return &type->public;
}

bool mdn_types_start(void)
{
    static const struct midden_type_info ephemeron = {
        .name = "weak reference",
        .size = sizeof(struct midden_precise_weak),
    };
    mdn_types_lock();
    if (!mdn_types && mdn_heap_start() &&
        (mdn_types = mdn_os_map(MDN_TYPE_LIMIT * sizeof *mdn_types)))
        add(&ephemeron, MDN_OBJECT_OPAQUE);
    bool started = mdn_types != NULL;
    mdn_types_unlock();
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

/* A list of offsets in a description. */
struct offsets {
    const size_t **items;
    size_t count, part_bytes;
};

enum { OFFSET_LISTS = 4 };

static struct offsets offsets_of(struct midden_type_info *info, size_t list)
{
    const struct offsets lists[OFFSET_LISTS] = {
        {&info->references, info->reference_count, info->size},
        {&info->weak_references, info->weak_reference_count, info->size},
        {&info->element_references, info->element_reference_count, info->element_size},
        {&info->element_weak_references, info->element_weak_reference_count, info->element_size},
    };
    return lists[list];
}

static const char *check_tags(const struct midden_type_info *info)
{
    if (info->tag_mask & ~(LOW_TAG_BITS | HIGH_TAG_BITS))
        return "tag_mask has bits other than the low 3 and the high 17";
    if (!info->tag_mask != !info->reference_tag_count || (info->tag_mask && !info->reference_tags))
        return "tag_mask and reference_tags need each other";
    if (info->tag_mask && (info->trace || info->trace_elements))
        return "it has both tags and a trace function";
    if (info->reference_tag_count > MOST_TAGS)
        return "it has more than 16 tags";
    for (size_t i = 0; i < info->reference_tag_count; i++)
        if (info->reference_tags[i] & ~info->tag_mask)
            return "a tag has bits outside tag_mask";
    return NULL;
}

static const char *check_info(struct midden_type_info *info)
{
    bool has_element_offsets = info->element_reference_count || info->element_weak_reference_count;
    if (info->trace && (info->reference_count || info->weak_reference_count || has_element_offsets))
        return "it has both offsets and a trace function";
    if (info->trace_elements && (info->trace || info->element_reference_count))
        return "trace_elements goes with neither trace nor element_references";
    if (info->trace_elements && !info->element_size)
        return "it has trace_elements, but no elements";
    if (has_element_offsets && (info->size | info->element_size) % MDN_WORD_BYTES)
        return "its elements hold references, so both sizes must be multiples of 8";
    if (info->alignment > MDN_GRANULE_BYTES || (info->alignment & (info->alignment - 1)))
        return "its alignment is not a power of two up to 16";
    const char *problem = check_tags(info);
    for (size_t i = 0; i < OFFSET_LISTS && !problem; i++) {
        struct offsets list = offsets_of(info, i);
        problem = check_part(list.part_bytes, *list.items, list.count);
    }
    return problem;
}

/* Repoints a list at a sorted copy. False if an offset is there twice. */
static bool keep_offsets(struct offsets list, size_t *copy)
{
    for (size_t i = 0; i < list.count; i++)
        copy[i] = (*list.items)[i];
    mdn_array_sort(&(struct mdn_array){.items = copy, .count = list.count}, sizeof *copy);
    *list.items = copy;
    for (size_t i = 1; i < list.count; i++)
        if (copy[i] == copy[i - 1])
            return false;
    return true;
}

static bool has_field_of_both_kinds(const struct midden_type_info *info)
{
    for (size_t i = 0; i < info->weak_reference_count; i++)
        if (mdn_field_kind_at(info, info->weak_references[i]) != MDN_FIELD_WEAK)
            return true;
    for (size_t i = 0; i < info->element_weak_reference_count; i++)
        if (mdn_field_kind_at(info, info->size + info->element_weak_references[i]) !=
            MDN_FIELD_WEAK)
            return true;
    return false;
}

static size_t bytes_to_keep(struct midden_type_info *info)
{
    size_t words = info->reference_tag_count;
    for (size_t i = 0; i < OFFSET_LISTS; i++)
        words += offsets_of(info, i).count;
    return sizeof *info + words * MDN_WORD_BYTES + strnlen(info->name, MOST_NAME_BYTES) + 1;
}

/* Copies what a description points to into the zeroed room after it. False if it lists a field
   twice. */
static bool keep_lists(struct midden_type_info *info)
{
    size_t *room = (size_t *)(info + 1);
    for (size_t i = 0; i < OFFSET_LISTS; room += offsets_of(info, i++).count)
        if (!keep_offsets(offsets_of(info, i), room))
            return false;
    if (info->tag_mask)
        info->reference_tags =
            memcpy(room, info->reference_tags, info->reference_tag_count * sizeof(uint64_t));
    info->name =
        memcpy(room + info->reference_tag_count, info->name, strnlen(info->name, MOST_NAME_BYTES));
    return !has_field_of_both_kinds(info);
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
    const char *name = info.name = info.name ? info.name : "unnamed";
    if (problem)
        return refuse(name, problem, EINVAL);
    if (!mdn_types_start())
        return refuse(name, "out of memory", ENOMEM);
    if ((mdn_map.claimed.end - 1) & info.tag_mask & HIGH_TAG_BITS)
        return refuse(name, "addresses have 48 bits here, so tag_mask may have the high 16",
                      EINVAL);

    const midden_type *type = NULL;
    mdn_types_lock();
    bool full = type_count == MDN_TYPE_LIMIT;
    struct midden_type_info *copy = full ? NULL : mdn_meta_alloc_forever(bytes_to_keep(&info));
    if (copy) {
        *copy = info;
        type = keep_lists(copy) ? add(copy, flags_for(copy)) : NULL;
    }
    mdn_types_unlock();
    if (!copy)
        return refuse(name, full ? "there are 65,535 types already" : "out of memory", ENOMEM);
    return type ? type : refuse(name, "a reference is listed twice", EINVAL);
}

const midden_type *midden_type_of(const void *object)
{
    return &mdn_header_type(*mdn_header((uintptr_t)object))->public;
}

const char *midden_type_name(const midden_type *type)
{
    return ((const struct mdn_type *)type)->info->name;
}
