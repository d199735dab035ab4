/* A vendor's library stays at work. What the program asks it for by name, with mallocx or
   mi_heap_malloc, comes from its heap, so its arenas, hooks and statistics mean what they did. Only
   its functions that take a block are rebound, to routes that serve our blocks and pass the rest
   on.

   The names are not exported, since programs test for them to learn which allocator they have. */
#include "malloc/vendors.h"

#include <errno.h>
#include <string.h>

#include "malloc/neighbours.h"
#include "malloc/operators.h"
#include "malloc/own.h"

/* Each takes at most six integer arguments. A row has the function, what it does, and which
   argument is the block, or for PREDICTS the size. The new size is the argument after the block. */
/* clang-format off */
#define ROUTES(X)                                                                                  \
    /* jemalloc */                                                                                 \
    X(dallocx, FREES, 0) X(sdallocx, FREES, 0) X(sallocx, MEASURES, 0) X(xallocx, MEASURES, 0)     \
    X(rallocx, MOVES, 0) X(nallocx, PREDICTS, 0)                                                   \
    /* tcmalloc */                                                                                 \
    X(tc_free, FREES, 0) X(tc_free_sized, FREES, 0) X(tc_cfree, FREES, 0)                          \
    X(tc_free_aligned_sized, FREES, 0)                                                             \
    X(tc_delete, FREES, 0) X(tc_delete_sized, FREES, 0) X(tc_delete_nothrow, FREES, 0)             \
    X(tc_delete_aligned, FREES, 0) X(tc_delete_sized_aligned, FREES, 0)                            \
    X(tc_delete_aligned_nothrow, FREES, 0) X(tc_deletearray, FREES, 0)                             \
    X(tc_deletearray_sized, FREES, 0) X(tc_deletearray_nothrow, FREES, 0)                          \
    X(tc_deletearray_aligned, FREES, 0) X(tc_deletearray_sized_aligned, FREES, 0)                  \
    X(tc_deletearray_aligned_nothrow, FREES, 0) X(tc_realloc, MOVES, 0)                            \
    X(tc_malloc_size, MEASURES, 0) X(malloc_size, MEASURES, 0) X(tc_nallocx, PREDICTS, 0)          \
    X(MallocExtension_GetAllocatedSize, MEASURES, 0)                                               \
    X(_ZN22TCMallocImplementation16GetAllocatedSizeEPKv, MEASURES, 1)                              \
    X(_ZN22TCMallocImplementation25GetEstimatedAllocatedSizeEm, PREDICTS, 1)                       \
    /* mimalloc */                                                                                 \
    X(mi_free, FREES, 0) X(mi_free_size, FREES, 0) X(mi_free_aligned, FREES, 0)                    \
    X(mi_free_size_aligned, FREES, 0) X(mi_cfree, FREES, 0) X(vfree, FREES, 0)                     \
    X(__libc_cfree, FREES, 0) X(mi_usable_size, MEASURES, 0) X(mi_malloc_size, MEASURES, 0)        \
    X(mi_malloc_usable_size, MEASURES, 0) X(mi_expand, EXPANDS, 0) X(mi__expand, EXPANDS, 0)       \
    X(mi_good_size, PREDICTS, 0) X(mi_malloc_good_size, PREDICTS, 0)                               \
    X(malloc_good_size, PREDICTS, 0) X(mi_heap_contains_block, DISOWNS, 1)                         \
    X(mi_realloc, MOVES, 0) X(mi_reallocn, MOVES, 0) X(mi_reallocarray, MOVES, 0)                  \
    X(mi_rezalloc, MOVES, 0) X(mi_recalloc, MOVES, 0)                                              \
    X(mi_realloc_aligned, MOVES, 0) X(mi_realloc_aligned_at, MOVES, 0)                             \
    X(mi_rezalloc_aligned, MOVES, 0) X(mi_rezalloc_aligned_at, MOVES, 0)                           \
    X(mi_recalloc_aligned, MOVES, 0) X(mi_recalloc_aligned_at, MOVES, 0)                           \
    X(mi_aligned_recalloc, MOVES, 0) X(mi_aligned_offset_recalloc, MOVES, 0)                       \
    X(mi_new_realloc, MOVES, 0) X(mi_new_reallocn, MOVES, 0)                                       \
    X(mi_heap_realloc, MOVES, 1) X(mi_heap_reallocn, MOVES, 1)                                     \
    X(mi_heap_rezalloc, MOVES, 1) X(mi_heap_recalloc, MOVES, 1)                                    \
    X(mi_heap_realloc_aligned, MOVES, 1) X(mi_heap_realloc_aligned_at, MOVES, 1)                   \
    X(mi_heap_rezalloc_aligned, MOVES, 1) X(mi_heap_rezalloc_aligned_at, MOVES, 1)                 \
    X(mi_heap_recalloc_aligned, MOVES, 1) X(mi_heap_recalloc_aligned_at, MOVES, 1)                 \
    X(mi_reallocf, MOVES_OR_FREES, 0) X(reallocf, MOVES_OR_FREES, 0)                               \
    X(mi_heap_reallocf, MOVES_OR_FREES, 1)                                                         \
    X(mi_reallocarr, MOVES_THROUGH, 0) X(reallocarr, MOVES_THROUGH, 0)                             \
    /* mimalloc 3 */                                                                               \
    X(mi_free_small, FREES, 0) X(mi_free_small_nonnull, FREES, 0)                                  \
    X(mi_free_small_local, FREES, 0) X(mi_free_small_local_nonnull, FREES, 0)                      \
    X(mi_ufree, MEASURES_AND_FREES, 0) X(mi_urealloc, MOVES, 0)                                    \
    X(mi_theap_realloc, MOVES, 1) X(mi_theap_rezalloc, MOVES, 1)                                   \
    X(mi_heap_of, DISOWNS, 0) X(mi_thread_id_of, DISOWNS, 0) X(mi_heap_contains, DISOWNS, 1)       \
    X(mi_unsafe_heap_page_is_under_utilized, DISOWNS, 1)                                           \
    /* oneTBB */                                                                                   \
    X(scalable_free, FREES, 0) X(scalable_aligned_free, FREES, 0) X(scalable_msize, MEASURES, 0)   \
    X(scalable_realloc, MOVES, 0) X(scalable_aligned_realloc, MOVES, 0)
/* clang-format on */

enum action {
    FREES,
    MEASURES_AND_FREES, /* stores the usable size through its next argument, if that is not NULL */
    MEASURES, /* gives the usable size, which is also how xallocx says that it changed nothing */
    EXPANDS,  /* gives the block if it can have the new size where it is */
    DISOWNS,  /* asks about the block's place in the vendor's heap, and gives 0 if it has none */
    PREDICTS, /* gives the usable size that a request would get */
    MOVES,
    MOVES_OR_FREES, /* frees the block if it fails */
    MOVES_THROUGH,  /* takes the address of the pointer, and gives an error number */
};

#define ROUTE_NUMBER(name, action, position) ROUTE_##name,
enum route { ROUTES(ROUTE_NUMBER) ROUTE_COUNT };

#define ROUTE_NAME(name, action, position) #name,
static const char route_names[][60] = {ROUTES(ROUTE_NAME)};

typedef uintptr_t word;
typedef word any_function(word, word, word, word, word, word);

static any_function *originals[ROUTE_COUNT];
static uintptr_t lowest_original, highest_original;

struct call {
    enum route route;
    word arguments[6];
};

MDN_FAST word pass_on(const struct call *call)
{
    const word *words = call->arguments;
    return originals[call->route](words[0], words[1], words[2], words[3], words[4], words[5]);
}

/* Resizing comes with flags, alignments and heaps that only the vendor understands. So it is given
   a copy of the block from its own heap, whose spare bytes are zero. */
static void *copy_for_vendor(void *block)
{
    size_t size = mdn_own_usable_size(block);
    void *copy = mdn_foreign_owner()->calloc(1, size);
    return copy ? memcpy(copy, block, size) : NULL;
}

MDN_SLOW static word move(struct call call, size_t position, bool frees_on_failure)
{
    void *block = (void *)call.arguments[position], *copy = copy_for_vendor(block);
    call.arguments[position] = (word)copy;
    word moved = copy ? pass_on(&call) : 0;
    bool is_gone = moved || frees_on_failure || call.arguments[position + 1] == 0;
    if (is_gone)
        mdn_own_free(block);
    else
        mdn_foreign_free(copy);
    return moved;
}

MDN_SLOW static word move_through(struct call call)
{
    void **pointer = (void **)call.arguments[0], *block = *pointer, *copy = copy_for_vendor(block);
    call.arguments[0] = (word)&copy;
    int error = copy ? (int)pass_on(&call) : ENOMEM;
    if (error) {
        mdn_foreign_free(copy);
    } else {
        *pointer = copy;
        mdn_own_free(block);
    }
    return (word)error;
}

MDN_FAST word serve(struct call call, enum action action, size_t position)
{
    word subject = call.arguments[position];
    /* The program may ask either of us next, and will use all that it was promised. */
    if (action == PREDICTS)
        return mdn_min(pass_on(&call), mdn_own_good_size(subject));
    void *block = action == MOVES_THROUGH && subject ? *(void **)subject : (void *)subject;
    if (mdn_is_anothers(block))
        return pass_on(&call);
    switch (action) {
    case FREES:
        mdn_own_free(block);
        return 0;
    case MEASURES_AND_FREES:
        if (call.arguments[position + 1])
            *(size_t *)call.arguments[position + 1] = mdn_own_usable_size(block);
        mdn_own_free(block);
        return 0;
    case MEASURES:
        return mdn_own_usable_size(block);
    case EXPANDS:
        return call.arguments[position + 1] <= mdn_own_usable_size(block) ? subject : 0;
    case DISOWNS:
        return 0;
    case MOVES_THROUGH:
        return move_through(call);
    default:
        return move(call, position, action == MOVES_OR_FREES);
    }
}

#define DEFINE_ROUTE(name, action, position)                                                       \
    static word midden_##name(word a, word b, word c, word d, word e, word f)                      \
    {                                                                                              \
        return serve((struct call){ROUTE_##name, {a, b, c, d, e, f}}, action, position);           \
    }
ROUTES(DEFINE_ROUTE)

/* A table of addresses would have to be relocated in every process. */
static uintptr_t address_of(enum route route)
{
#define ROUTE_CASE(name, action, position)                                                         \
    case ROUTE_##name:                                                                             \
        return (uintptr_t)midden_##name;
    switch (route) {
        ROUTES(ROUTE_CASE)
    default:
        return 0;
    }
}

/* The resizing functions that zero what they add count on calloc to have zeroed the spare bytes. */
static void *calloc_whole(size_t count, size_t size)
{
    size_t bytes;
    return __builtin_mul_overflow(count, size, &bytes)
               ? mdn_own_calloc(count, size)
               : mdn_own_calloc(1, mdn_own_good_size(bytes));
}

static void define_standard_name(const char *name, uintptr_t function, void *shadow)
{
    if (mdn_is_malloc_name(name) || (mdn_operators_are_ours() && mdn_is_operator_name(name)))
        mdn_shadow_define(shadow, name, function);
}

/* For the references that are bound lazily, for plugins, and for dlsym. */
static void define_routes(const struct mdn_image *image, const struct mdn_name *names)
{
    for (enum route route = 0; route < ROUTE_COUNT; route++) {
        if (originals[route] || !mdn_image_find(image, names[route], 0))
            continue;
        uintptr_t original = mdn_image_function(image, names[route].text);
        if (!original)
            continue;
        originals[route] = (any_function *)original;
        lowest_original = lowest_original ? mdn_min(lowest_original, original) : original;
        highest_original = mdn_max(highest_original, original);
        struct mdn_shadow *shadow = mdn_shadow_of(image);
        if (shadow)
            mdn_shadow_define(shadow, names[route].text, address_of(route));
    }
}

static uintptr_t replacement_for(const char *name, uintptr_t function)
{
    if (function == (uintptr_t)mdn_own_calloc)
        return (uintptr_t)calloc_whole;
    if (function < lowest_original || function > highest_original)
        return 0;
    /* Several names may share one function. */
    for (enum route route = 0; route < ROUTE_COUNT; route++)
        if (function == (uintptr_t)originals[route] && !strcmp(name, route_names[route]))
            return address_of(route);
    return 0;
}

/* For the references that the loader has bound already. */
static void rebind_reference(const char *name, uintptr_t *slot, void *image)
{
    uintptr_t replacement = (uintptr_t)slot % sizeof *slot ? 0 : replacement_for(name, *slot);
    if (replacement && !mdn_image_store(image, slot, replacement))
        mdn_warn_not_rebound(image);
}

static void install_routes(void)
{
    struct mdn_name names[ROUTE_COUNT];
    for (enum route route = 0; route < ROUTE_COUNT; route++)
        names[route] = mdn_name_of(route_names[route]);
    MDN_EACH_IMAGE (image, mdn_neighbours()->self.map->l_next)
        define_routes(&image, names);
    struct mdn_shadow *own = mdn_shadow_of(&mdn_neighbours()->self);
    if (own)
        mdn_shadow_define(own, "calloc", (uintptr_t)calloc_whole);
    MDN_EACH_IMAGE (image, mdn_os_program_object())
        mdn_image_each_reference(&image, rebind_reference, &image);
}

void mdn_vendors_start(void)
{
    const struct mdn_neighbours *neighbours = mdn_neighbours();
    for (struct link_map *map = neighbours->self.map->l_next; map != neighbours->libc.map;
         map = map->l_next) {
        struct mdn_image image = mdn_image_of(map);
        struct mdn_shadow *shadow =
            mdn_image_function(&image, "malloc") ? mdn_shadow_of(&image) : NULL;
        if (shadow)
            mdn_each_own_function(define_standard_name, shadow);
    }
    if (mdn_is_vendor(&neighbours->displaced))
        install_routes();
}
