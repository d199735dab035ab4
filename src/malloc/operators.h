/* Whether C++'s operator new and delete should be ours, and whose they are otherwise.

   Ours are the same as the C++ runtime's, only faster and able to tell the checker which was
   called. They must not come between a program and operators that do something else. */
#ifndef MDN_MALLOC_OPERATORS_H
#define MDN_MALLOC_OPERATORS_H

#include "os/symbols.h"

/* clang-format off */
#define MDN_OPERATORS_OF(X, make, end)                                                             \
    X(_Z##make##m) X(_Z##make##mSt11align_val_t) X(_Z##end##Pv) X(_Z##end##PvSt11align_val_t)      \
    X(_Z##make##mRKSt9nothrow_t) X(_Z##make##mSt11align_val_tRKSt9nothrow_t)                       \
    X(_Z##end##Pvm) X(_Z##end##PvmSt11align_val_t)                                                 \
    X(_Z##end##PvRKSt9nothrow_t) X(_Z##end##PvSt11align_val_tRKSt9nothrow_t)
#define MDN_OPERATORS(X) MDN_OPERATORS_OF(X, nw, dl) MDN_OPERATORS_OF(X, na, da)
/* clang-format on */

#define MDN_OPERATOR_NUMBER(symbol) MDN_OPERATOR##symbol,
enum mdn_operator { MDN_OPERATORS(MDN_OPERATOR_NUMBER) MDN_OPERATOR_COUNT };

/* For the fast paths: false until it is known to be true. */
extern MDN_HIDDEN bool mdn_operators_known_ours;

/* False if the program, or a library that it started with, replaces an operator or malloc. */
bool mdn_operators_are_ours(void);

/* The definition that ours hides, or 0. */
uintptr_t mdn_operator_next(enum mdn_operator form);

/* The address of a symbol of the C++ runtime that ours stand in for, or 0. */
uintptr_t mdn_operators_runtime_symbol(const char *name);

bool mdn_is_operator_name(const char *name);

/* Whether some code has operators that are not ours, and that may call malloc and free. A block
   can then rightly come from our `new` and go to `free`, or the other way round. Slow. */
bool mdn_operators_are_bypassed(void);

/* Decides whose the operators are, unless that has been done. From our constructor at the latest.
 */
void mdn_operators_start(void);

/* For plugins.c, under mdn_os_with_objects_held. The first comes before any plugin is opened. If
   `listen` succeeds, the second must come before each new object is relocated. */
void mdn_operators_prepare_for_plugins(bool (*listen)(void));
void mdn_operators_notice_loads(struct link_map *first_new);

#endif
