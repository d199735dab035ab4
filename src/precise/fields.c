/* The ways to an object's fields that need not be inlined. */
#include "os/array.h"
#include "precise/type.h"

static void each_weak_fixed_field(const struct midden_type_info *info, uintptr_t object,
                                  midden_visitor *visit, void *context)
{
    mdn_each_listed_field(info, object, info->weak_references, info->weak_reference_count, visit,
                          context);
}

static void each_weak_element_field(const struct midden_type_info *info, struct mdn_slice slice,
                                    midden_visitor *visit, void *context)
{
    uintptr_t element = slice.object + info->size + slice.first * info->element_size;
    for (size_t i = 0; info->element_weak_reference_count && i < slice.count; i++)
        mdn_each_listed_field(info, element + i * info->element_size, info->element_weak_references,
                              info->element_weak_reference_count, visit, context);
}

void mdn_each_weak_field(uintptr_t object, midden_visitor *visit, void *context)
{
    if (!(*mdn_header(object) & MDN_OBJECT_HAS_WEAK_FIELDS))
        return;
    const struct midden_type_info *info = mdn_object_info(object);
    each_weak_fixed_field(info, object, visit, context);
    each_weak_element_field(info, mdn_all_elements(object), visit, context);
}

void midden_type_visit_references(const void *object, midden_visitor *visit, void *context)
{
    mdn_each_field((uintptr_t)object, *mdn_header((uintptr_t)object), visit, context);
}

void mdn_each_reference(uintptr_t object, midden_visitor *visit, void *context)
{
    midden_type_visit_references((const void *)object, visit, context);
    mdn_each_weak_field(object, visit, context);
}

void mdn_each_slice_reference(struct mdn_slice slice, midden_visitor *visit, void *context)
{
    const struct midden_type_info *info = mdn_object_info(slice.object);
    mdn_assert(mdn_type_has_slices(info) && !info->trace);
    if (slice.count) {
        mdn_each_element_field(info, slice, visit, context);
        each_weak_element_field(info, slice, visit, context);
    } else {
        mdn_each_fixed_field(info, slice.object, visit, context);
        each_weak_fixed_field(info, slice.object, visit, context);
    }
}

static bool is_among(size_t offset, const size_t *sorted, size_t count)
{
    const struct mdn_array array = {.items = (void *)sorted, .count = count};
    size_t position = mdn_array_search(&array, sizeof offset, offset);
    return position < count && sorted[position] == offset;
}

enum mdn_field_kind mdn_field_kind_at(const struct midden_type_info *info, size_t offset)
{
    bool is_strong, is_weak;
    if (offset < info->size || !info->element_size) {
        is_strong = is_among(offset, info->references, info->reference_count);
        is_weak = is_among(offset, info->weak_references, info->weak_reference_count);
    } else {
        offset = (offset - info->size) % info->element_size;
        is_strong = is_among(offset, info->element_references, info->element_reference_count);
        is_weak =
            is_among(offset, info->element_weak_references, info->element_weak_reference_count);
    }
    return is_strong ? MDN_FIELD_STRONG : is_weak ? MDN_FIELD_WEAK : MDN_FIELD_UNLISTED;
}
