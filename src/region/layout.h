/* A region's control data, which is in the buffer, and a process's view of it, which is not.

       | control | policy's state | tally | blocks ...    | untouched | collector's scratch |
       0                                  first           top         room                  size

   Everything is named by its 32-bit offset from the control data, and 0 means none. Version 1 of
   the layout has no tally, and is otherwise the same. */
#ifndef MDN_REGION_LAYOUT_H
#define MDN_REGION_LAYOUT_H

#include <midden/region.h>

/* The buffer and the handle are declared as other types, and firmware picks its own flags. */
#define MDN_OVERLAY __attribute__((may_alias))
#define MDN_APART __attribute__((noinline))
#define mdn_rarely(condition) __builtin_expect(!!(condition), 0)

#define MDN_ALWAYS_INLINE static inline __attribute__((always_inline))

#ifdef __OPTIMIZE_SIZE__
#define MDN_WANTS_SHORT_CUTS false
#define MDN_INLINE static inline
#else
#define MDN_WANTS_SHORT_CUTS true
#define MDN_INLINE MDN_ALWAYS_INLINE
#endif

/* Short of 4 GiB, so that a small sum of offsets cannot wrap. */
#define MDN_REGION_MOST_BYTES UINT32_C(0xffff0000)

typedef uint32_t MDN_OVERLAY mdn_word;

enum mdn_policy_id {
    MDN_POLICY_DEFAULT,
    MDN_POLICY_BUMP,
    MDN_POLICY_IMPLICIT,
    MDN_POLICY_EXPLICIT,
    MDN_POLICY_SEGREGATED,
    MDN_POLICY_TREE,
    MDN_POLICY_REALTIME,
};

struct MDN_OVERLAY mdn_control {
    uint32_t magic;
    uint8_t version, policy, alignment, fit, order;
    uint8_t defers_coalescing, is_collected, keeps_sizes;
    uint32_t salt; /* scrambles the headers */
    uint32_t first, top, room, size, limit;
    uint32_t peak_top;
    uint32_t rover; /* a block, or 0: kept so through every merge, for the policy */
    uint32_t anchor;
};

_Static_assert(sizeof(struct mdn_control) == 48, "the same layout for 32- and 64-bit processes");

/* Of the blocks that are not free, headers included. */
struct MDN_OVERLAY mdn_tally {
    uint32_t used_bytes, peak_used_bytes;
};

/* What a pointer turns out to be. */
struct mdn_verdict {
    enum midden_region_error error;
    uint32_t usable_bytes;
    bool is_cell;
};

/* A broken rule, or with no rule, none. */
struct mdn_region_fault {
    const char *rule;
    uint32_t offset;
};

/* What the walk over the blocks found, for a policy to compare its index with. */
struct mdn_region_census {
    uint32_t free_blocks, held_blocks;
};

struct mdn_walker {
    midden_region_visit_fn *visit;
    void *context;
};

struct mdn_region_marker;

struct mdn_view;
struct mdn_region_request;

/* Returns a block, or NULL. See request.h. */
typedef void *mdn_request_fn(struct mdn_view *view, struct mdn_region_request *request);

/* What struct midden_region holds. A policy is a function that fills in its part. */
struct MDN_OVERLAY mdn_view {
    struct mdn_control *control;
    uint8_t policy;
    bool postpones_growth; /* until a collection has been tried */

    /* The whole of midden_region_alloc and midden_region_free. A policy may put a short cut here,
       which leaves all other cases to mdn_region_alloc and mdn_region_free. */
    void *(*front_alloc)(struct mdn_view *view, size_t size);
    enum midden_region_error (*front_free)(struct mdn_view *view, void *block);
    mdn_request_fn *serve; /* all other requests; with none, one attempt is made */

    /* Requests. The block layer's functions stand here unless the policy has its own. */
    void *(*alloc)(struct mdn_view *view, size_t size);
    enum midden_region_error (*free)(struct mdn_view *view, uint32_t offset);
    mdn_request_fn *resize;

    /* The index of free blocks. `find` leaves the block in it. It is NULL if the search is part of
       `alloc`, which then gives nothing but blocks. */
    uint32_t (*find)(struct mdn_view *view, uint32_t bytes);
    void (*insert)(struct mdn_control *control, uint32_t block, uint32_t bytes);
    void (*remove)(struct mdn_control *control, uint32_t block, uint32_t bytes);

    /* The rest may be NULL. The policy's state starts as zeros. */
    uint32_t (*state_bytes)(uint32_t limit);
    struct mdn_verdict (*examine)(const struct mdn_control *control, uint32_t offset);
    void (*coalesce)(struct mdn_view *view);
    mdn_request_fn *remedies; /* makes as many attempts as may help */

    /* These are set with their callbacks, so that a program with none links none of their code.
       `make_space` grows the buffer until the top may rise by this much. */
    bool (*make_space)(struct mdn_view *view, uint32_t bytes);
    void (*make_room)(struct mdn_view *view, uint32_t kept_block);

    midden_region_grow_fn *grow;
    void *grow_context;
    size_t grow_step_bytes;
    midden_region_misuse_fn *on_misuse;
    void *misuse_context;
    midden_region_failure_fn *on_failure;
    void *failure_context;
    midden_region_lock_fn *lock, *unlock;
    void *lock_context;

    /* The banks of a heap are a list that starts at its lead, whose lock guards them all. */
    struct mdn_view *lead; /* NULL in the lead itself */
    struct mdn_view *next_bank;

    /* A collected region has no banks, and a new one has neither. */
    union {
        /* Takes the choices that not every policy has, and says whether this one has them. */
        bool (*choose)(struct mdn_control *draft, const struct midden_region_options *options);
        struct {
            midden_region_roots_fn *roots;
            void *roots_context;
            struct mdn_region_marker *marker; /* during a collection */
        };
        struct {
            mdn_request_fn *serve_banks;
            size_t least_free_bytes; /* in the lead, of all the banks together */
        };
    };
};

_Static_assert(sizeof(struct mdn_view) <= sizeof(struct midden_region), "the view fits a handle");

static inline struct mdn_view *mdn_view_of(const struct midden_region *region)
{
    return (struct mdn_view *)region;
}

static inline void *mdn_at(const struct mdn_control *control, uint32_t offset)
{
    return (char *)control + offset;
}

static inline uint32_t mdn_offset_of(const struct mdn_control *control, const void *pointer)
{
    return (uint32_t)((uintptr_t)pointer - (uintptr_t)control);
}

static inline mdn_word *mdn_word_at(const struct mdn_control *control, uint32_t offset)
{
    return mdn_at(control, offset);
}

static inline void *mdn_policy_state(const struct mdn_control *control)
{
    return mdn_at(control, sizeof *control);
}

static inline uint32_t mdn_round_up(uint32_t value, uint32_t power_of_two)
{
    return (value + power_of_two - 1) & -power_of_two;
}

/* Rounded down; the value is not 0. */
static inline uint32_t mdn_highest_bit(uint32_t value)
{
    return 31 - (uint32_t)__builtin_clz(value);
}

static inline struct mdn_region_fault mdn_broken(const char *rule, uint32_t offset)
{
    return (struct mdn_region_fault){rule, offset};
}

#define MDN_SOUND mdn_broken(NULL, 0)

/* Grows the buffer until the top may rise to this offset. */
bool mdn_region_grow(struct mdn_view *view, uint32_t top);

/* The highest that the top may be in a region of this size. */
uint32_t mdn_region_room(const struct mdn_control *control, uint32_t size);

/* Whether the fields of the control data agree with each other. */
bool mdn_region_is_plausible(const struct mdn_view *view);

/* Tells the misuse handler, and returns the error. */
enum midden_region_error mdn_region_report(const struct mdn_view *view,
                                           enum midden_region_error error, const void *pointer);

/* How much of a live block its owner may use. With keeps_sizes, its last byte counts the
   padding before it. */
static inline uint32_t mdn_owned_bytes(const struct mdn_control *control, uint32_t offset,
                                       uint32_t usable_bytes)
{
    if (!control->keeps_sizes)
        return usable_bytes;
    uint32_t padding = *(uint8_t *)mdn_at(control, offset + usable_bytes - 1) + 1U;
    return padding <= usable_bytes ? usable_bytes - padding : 0;
}

#endif
