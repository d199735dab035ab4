/* C++'s operator new and delete, under their Itanium ABI names, with no C++ runtime linked in.

   A program or one of its libraries may replace some of the operators, and the standard defines
   the others in terms of those. If anyone has, we step aside: each form passes its call to the
   next definition, which ends in the replacement or in malloc. operators.h decides. */
#include "malloc/heaps.h"
#include "malloc/operators.h"
#include "os/print.h"

/* Every form takes one to three words, so one type can pass on a call to any of them. */
typedef void *any_form(uintptr_t, uintptr_t, uintptr_t);

/* A program with a static runtime exports only the symbols that its libraries mention. This
   mentions one, with no relocation for the loader to spend time on. */
#define MENTION(symbol) __asm__ volatile(".weak " #symbol "\n.reloc ., BFD_RELOC_NONE, " #symbol)
#define FROM_RUNTIME(type, symbol)                                                                 \
    __extension__({                                                                                \
        MENTION(symbol);                                                                           \
        (type) mdn_operators_runtime_symbol(#symbol);                                              \
    })

/* By the Itanium ABI, since every program that can catch it has these. Returns if it cannot. */
static void throw_bad_alloc(void)
{
    typedef void *allocator(size_t bytes);
    typedef void thrower(void *exception, void *type, void (*destroy)(void *));
    enum { WORDS_BEFORE_METHODS = 2 };
    allocator *allocate = FROM_RUNTIME(allocator *, __cxa_allocate_exception);
    thrower *throw_exception = FROM_RUNTIME(thrower *, __cxa_throw);
    void *type = FROM_RUNTIME(void *, _ZTISt9bad_alloc);
    void **vtable = FROM_RUNTIME(void **, _ZTVSt9bad_alloc);
    if (!allocate || !throw_exception || !type || !vtable)
        return;
    void **exception = allocate(sizeof *exception);
    *exception = vtable + WORDS_BEFORE_METHODS;
    throw_exception(exception, type, NULL);
}

MDN_SLOW static void *retry_or_throw(size_t size, size_t alignment, enum mdn_family family)
{
    typedef void handler(void);
    typedef handler *getter(void);
    getter *get_handler = FROM_RUNTIME(getter *, _ZSt15get_new_handlerv);
    for (handler *make_room; get_handler && (make_room = get_handler());) {
        make_room();
        void *block = mdn_backend_alloc_aligned(size, alignment, family);
        if (block)
            return block;
    }
    throw_bad_alloc();
    mdn_fatal("operator new has no memory for %zu bytes, and no C++ runtime to throw with", size);
}

enum { ALIGNED = 1, NOTHROW = 2, SIZED = 4 };

/* A call before our constructor, a replaced operator, or a failure. The second word is the
   alignment if there is one, and the last may be std::nothrow. */
MDN_SLOW static void *new_slowly(size_t size, uintptr_t second, uintptr_t third,
                                 enum mdn_operator form, enum mdn_family family, int traits)
{
    size_t alignment = traits & ALIGNED ? second : 1;
    any_form *next = mdn_operators_are_ours() ? NULL : (any_form *)mdn_operator_next(form);
    if (next)
        return next(size, second, third);
    family = mdn_operators_are_ours() ? family : MDN_FAMILY_MALLOC;
    void *block = mdn_backend_alloc_aligned(size, alignment, family);
    if (block || !(traits & NOTHROW))
        return block ? block : retry_or_throw(size, alignment, family);
    /* A nothrow form must catch what a new-handler throws, which C cannot. The runtime's does. */
    next = (any_form *)mdn_operator_next(form);
    return next ? next(size, second, third) : NULL;
}

MDN_SLOW static void delete_slowly(void *block, uintptr_t second, uintptr_t third,
                                   enum mdn_operator form, enum mdn_family family)
{
    any_form *next = mdn_operators_are_ours() ? NULL : (any_form *)mdn_operator_next(form);
    if (next)
        next((uintptr_t)block, second, third);
    else
        mdn_heaps_free(block, mdn_operators_are_ours() ? family : MDN_FAMILY_MALLOC);
}

#define DEFINE_NEW(symbol, family, traits)                                                         \
    void *symbol(size_t size, uintptr_t second, uintptr_t third);                                  \
    __attribute__((weak)) void *symbol(size_t size, uintptr_t second, uintptr_t third)             \
    {                                                                                              \
        void *block = mdn_unlikely(!mdn_load(&mdn_operators_known_ours)) ? NULL                    \
                      : (traits)&ALIGNED ? mdn_backend_alloc_aligned(size, second, family)         \
                                         : mdn_backend_alloc(size, family);                        \
        return mdn_likely(block) ? block                                                           \
                                 : new_slowly(size, (traits) ? second : 0,                         \
                                              (traits) == (ALIGNED | NOTHROW) ? third : 0,         \
                                              MDN_OPERATOR##symbol, family, traits);               \
    }

#define DEFINE_DELETE(symbol, family, traits)                                                      \
    void symbol(void *block, uintptr_t second, uintptr_t third);                                   \
    __attribute__((weak)) void symbol(void *block, uintptr_t second, uintptr_t third)              \
    {                                                                                              \
        if ((traits)&SIZED)                                                                        \
            mdn_backend_check_size(block, second, family);                                         \
        if (mdn_likely(mdn_load(&mdn_operators_known_ours)))                                       \
            mdn_heaps_free(block, family);                                                         \
        else                                                                                       \
            delete_slowly(block, second, third, MDN_OPERATOR##symbol, family);                     \
    }

/* `nw` and `dl` are the single forms, `na` and `da` those for arrays. */
#define DEFINE_FAMILY(make, end, family)                                                           \
    DEFINE_NEW(_Z##make##m, family, 0)                                                             \
    DEFINE_NEW(_Z##make##mRKSt9nothrow_t, family, NOTHROW)                                         \
    DEFINE_NEW(_Z##make##mSt11align_val_t, family, ALIGNED)                                        \
    DEFINE_NEW(_Z##make##mSt11align_val_tRKSt9nothrow_t, family, ALIGNED | NOTHROW)                \
    DEFINE_DELETE(_Z##end##Pv, family, 0)                                                          \
    DEFINE_DELETE(_Z##end##Pvm, family, SIZED)                                                     \
    DEFINE_DELETE(_Z##end##PvRKSt9nothrow_t, family, 0)                                            \
    DEFINE_DELETE(_Z##end##PvSt11align_val_t, family, 0)                                           \
    DEFINE_DELETE(_Z##end##PvmSt11align_val_t, family, SIZED)                                      \
    DEFINE_DELETE(_Z##end##PvSt11align_val_tRKSt9nothrow_t, family, 0)

DEFINE_FAMILY(nw, dl, MDN_FAMILY_NEW)
DEFINE_FAMILY(na, da, MDN_FAMILY_NEW_ARRAY)
