/* Making, attaching and growing a region. */
#include "banks.h"
#include "block.h"
#include "scratch.h"
#include "words.h"

enum { MAGIC = 0x6e67524d /* "MRgn" */, OLDEST_VERSION = 1, VERSION = 2, CONTROL_ALIGNMENT = 8 };

const char *midden_region_error_text(enum midden_region_error error)
{
    switch (error) {
    case MIDDEN_REGION_OK:
        return "no error";
    case MIDDEN_REGION_BAD_OPTION:
        return "an option is out of range, or does not suit the policy or the call";
    case MIDDEN_REGION_TOO_SMALL:
        return "the buffer is too small for the region";
    case MIDDEN_REGION_TOO_LARGE:
        return "a region holds at most 4 GiB";
    case MIDDEN_REGION_NOT_A_REGION:
        return "the buffer holds no region";
    case MIDDEN_REGION_OTHER_VERSION:
        return "the region has another version of the layout";
    case MIDDEN_REGION_OTHER_POLICY:
        return "the region was made with another policy";
    case MIDDEN_REGION_MISALIGNED:
        return "at this address the region's blocks would be misaligned";
    case MIDDEN_REGION_FOREIGN_POINTER:
        return "the pointer is outside the region";
    case MIDDEN_REGION_NOT_A_BLOCK:
        return "the pointer is not the start of a live block";
    case MIDDEN_REGION_ALREADY_FREE:
        return "the block is already free";
    case MIDDEN_REGION_DAMAGED:
        return "a neighbouring header or the control data is overwritten";
    }
    return "unknown error";
}

static size_t control_padding(const void *buffer)
{
    return (0 - (uintptr_t)buffer) % CONTROL_ALIGNMENT;
}

static bool exceeds_4_gib(uint64_t bytes)
{
    return bytes > (uint64_t)1 << 32;
}

static uint32_t addressable(size_t bytes)
{
    return bytes < MDN_REGION_MOST_BYTES ? (uint32_t)bytes : MDN_REGION_MOST_BYTES;
}

/* Where the first block would be, but for alignment. */
static uint32_t least_first(const struct mdn_view *view, uint32_t limit, bool has_tally)
{
    uint32_t state_bytes = view->state_bytes ? view->state_bytes(limit) : 0;
    return (uint32_t)(sizeof(struct mdn_control) + has_tally * sizeof(struct mdn_tally)) +
           state_bytes + MDN_HEADER_BYTES;
}

static bool is_aligned(const struct mdn_control *control)
{
    return !((uintptr_t)mdn_at(control, control->first) & (control->alignment - 1U));
}

uint32_t mdn_region_room(const struct mdn_control *control, uint32_t size)
{
    uint32_t kept_bytes = control->is_collected ? mdn_scratch_bytes(size) : 0;
    return size > kept_bytes ? size - kept_bytes : 0;
}

static bool has_known_version(const struct mdn_control *control)
{
    return control->version >= OLDEST_VERSION && control->version <= VERSION;
}

bool mdn_region_is_plausible(const struct mdn_view *view)
{
    const struct mdn_control *control = view->control;
    return control->magic == MAGIC && has_known_version(control) &&
           control->policy == view->policy &&
           (control->alignment == 8 || control->alignment == 16) &&
           control->limit <= MDN_REGION_MOST_BYTES && control->size <= control->limit &&
           control->room == mdn_region_room(control, control->size) &&
           control->peak_top <= control->room && control->top <= control->peak_top &&
           control->first <= control->top && control->first % CONTROL_ALIGNMENT == 0 &&
           control->first - least_first(view, control->limit, mdn_has_tally(control)) <
               control->alignment;
}

static bool are_sound(const struct midden_region_options *options, size_t bytes)
{
    return options->alignment <= 16 && options->alignment % 8 == 0 &&
           (!options->limit_bytes || (options->can_grow && options->limit_bytes >= bytes));
}

static bool has_choices(const struct midden_region_options *options)
{
    return (unsigned)options->fit | options->order | options->defers_coalescing |
           options->is_collected | options->keeps_sizes;
}

/* A caller built against another release has a shorter or longer struct. What it lacks stays zero.
   False if it has set an option that this release does not know. */
static bool copy_options(struct midden_region_options *ours,
                         const struct midden_region_options *given)
{
    enum { MOST_BYTES = 256 }; /* more is a field that was never set */
    const unsigned char *bytes = (const unsigned char *)given;
    if (given->struct_bytes < sizeof given->struct_bytes || given->struct_bytes > MOST_BYTES)
        return false;
    for (size_t i = 0; i < given->struct_bytes; i++) {
        if (i < sizeof *ours)
            ((unsigned char *)ours)[i] = bytes[i];
        else if (bytes[i])
            return false;
    }
    return true;
}

static void empty(struct mdn_control *control)
{
    /* With a new salt, the headers left behind no longer pass. */
    control->salt = control->salt * UINT32_C(0x2c9277b5) + UINT32_C(0xac564b05);
    control->top = control->peak_top = control->first;
    control->rover = control->anchor = 0;
    mdn_words_zero(mdn_policy_state(control), control->first - sizeof *control);
}

enum midden_region_error midden_region_create(struct midden_region *region, void *buffer,
                                              size_t bytes, midden_region_policy *policy,
                                              const struct midden_region_options *given)
{
    struct {
        struct mdn_control draft;
        struct midden_region_options options;
    } new;
    mdn_words_zero(&new, sizeof new);
    struct mdn_control *draft = &new.draft;
    struct midden_region_options *options = &new.options;
    if (!policy || (given && !copy_options(options, given)) || !are_sound(options, bytes))
        return MIDDEN_REGION_BAD_OPTION;
    policy(region);
    struct mdn_view *view = mdn_view_of(region);
    size_t padding = control_padding(buffer);
    draft->magic = MAGIC;
    draft->version = VERSION;
    draft->policy = view->policy;
    draft->alignment = options->alignment == 16 ? 16 : 8;
    draft->limit = draft->room = draft->size = addressable(bytes - padding);
    if (options->can_grow)
        draft->limit =
            addressable((options->limit_bytes ? options->limit_bytes : SIZE_MAX) - padding);
    if (view->choose ? !view->choose(draft, options) : has_choices(options))
        return MIDDEN_REGION_BAD_OPTION;
    if (exceeds_4_gib(bytes) || exceeds_4_gib(options->limit_bytes))
        return MIDDEN_REGION_TOO_LARGE;

    uintptr_t start = (uintptr_t)buffer + padding;
    draft->first = least_first(view, draft->limit, true);
    draft->first += (0 - (uint32_t)start - draft->first) & (draft->alignment - 1U);
    if (!buffer || bytes < padding || draft->room < draft->first)
        return MIDDEN_REGION_TOO_SMALL;
    struct mdn_control *control = view->control = (void *)((char *)buffer + padding);
    /* An earlier region here has left its headers behind, as at a reset. */
    if (control->magic == MAGIC)
        draft->salt = control->salt;
    mdn_words_copy(control, draft, sizeof *draft);
    empty(control);
    return MIDDEN_REGION_OK;
}

enum midden_region_error midden_region_attach(struct midden_region *region, void *buffer,
                                              size_t bytes, midden_region_policy *policy)
{
    size_t padding = control_padding(buffer);
    if (!policy)
        return MIDDEN_REGION_BAD_OPTION;
    if (!buffer || bytes < padding + sizeof(struct mdn_control))
        return MIDDEN_REGION_TOO_SMALL;
    policy(region);
    struct mdn_view *view = mdn_view_of(region);
    const struct mdn_control *control = view->control = (void *)((char *)buffer + padding);
    if (control->magic != MAGIC)
        return MIDDEN_REGION_NOT_A_REGION;
    if (!has_known_version(control))
        return MIDDEN_REGION_OTHER_VERSION;
    if (control->policy != view->policy)
        return MIDDEN_REGION_OTHER_POLICY;
    if (!mdn_region_is_plausible(view))
        return MIDDEN_REGION_DAMAGED;
    if (control->size > bytes - padding)
        return MIDDEN_REGION_TOO_SMALL;
    return is_aligned(control) ? MIDDEN_REGION_OK : MIDDEN_REGION_MISALIGNED;
}

void midden_region_reset(struct midden_region *region)
{
    struct mdn_view *view = mdn_view_of(region);
    mdn_region_lock(view);
    for (struct mdn_view *bank = view; bank; bank = mdn_bank_after(view, bank))
        empty(bank->control);
    if (mdn_bank_after(view, view))
        view->least_free_bytes = mdn_banks_free_bytes(view);
    mdn_region_unlock(view);
}

static bool make_space(struct mdn_view *view, uint32_t bytes)
{
    const struct mdn_control *control = view->control;
    return bytes <= control->limit - control->top && mdn_region_grow(view, control->top + bytes);
}

enum midden_region_error midden_region_set_growth(struct midden_region *region,
                                                  midden_region_grow_fn *grow, size_t step_bytes,
                                                  void *context)
{
    struct mdn_view *view = mdn_view_of(region);
    if (grow && view->control->size == view->control->limit)
        return MIDDEN_REGION_BAD_OPTION;
    view->make_space = make_space;
    view->grow = grow;
    view->grow_context = context;
    view->grow_step_bytes = step_bytes ? step_bytes : 1;
    return MIDDEN_REGION_OK;
}

bool mdn_region_grow(struct mdn_view *view, uint32_t top)
{
    struct mdn_control *control = view->control;
    if (!view->grow || view->postpones_growth || top > mdn_region_room(control, control->limit))
        return false;
    /* The collector's scratch grows with the region, so one step may not be enough. */
    uint32_t size = control->size;
    while (mdn_region_room(control, size) < top)
        size += top - mdn_region_room(control, size);

    uint32_t more = size - control->size, most = control->limit - control->size;
    size_t step = view->grow_step_bytes, rounding = (step - more % step) % step;
    more = more < most && rounding < most - more ? more + (uint32_t)rounding : most;
    if (view->grow(more, view->grow_context) != mdn_at(control, control->size))
        return false;
    control->size += more;
    control->room = mdn_region_room(control, control->size);
    return true;
}

void midden_region_set_misuse_handler(struct midden_region *region,
                                      midden_region_misuse_fn *handler, void *context)
{
    mdn_view_of(region)->on_misuse = handler;
    mdn_view_of(region)->misuse_context = context;
}

enum midden_region_error mdn_region_report(const struct mdn_view *view,
                                           enum midden_region_error error, const void *pointer)
{
    if (view->on_misuse)
        view->on_misuse(error, pointer, view->misuse_context);
    return error;
}

uint32_t midden_region_offset(const struct midden_region *region, const void *pointer)
{
    const struct mdn_control *control = mdn_view_of(region)->control;
    uintptr_t offset = (uintptr_t)pointer - (uintptr_t)control;
    return offset <= control->size ? (uint32_t)offset : 0;
}

void *midden_region_pointer(const struct midden_region *region, uint32_t offset)
{
    const struct mdn_control *control = mdn_view_of(region)->control;
    return offset && offset <= control->size ? mdn_at(control, offset) : NULL;
}

void midden_region_set_anchor(struct midden_region *region, void *pointer)
{
    mdn_view_of(region)->control->anchor = midden_region_offset(region, pointer);
}

void *midden_region_anchor(const struct midden_region *region)
{
    return midden_region_pointer(region, mdn_view_of(region)->control->anchor);
}
