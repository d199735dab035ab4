/* Memory from malloc, and lists in it. All of these exit when there is no more. */
#ifndef MDN_CLI_COMMON_MEMORY_H
#define MDN_CLI_COMMON_MEMORY_H

#include <stdlib.h>

_Noreturn void mdn_out_of_memory(void);

/* Passes on the result of a call that gives NULL for want of memory. */
static inline void *mdn_needed(void *memory)
{
    if (!memory)
        mdn_out_of_memory();
    return memory;
}

void *mdn_zeroed(size_t count, size_t item_bytes) __attribute__((returns_nonnull));

/* Zero is empty. `at` is from malloc. */
#define MDN_LIST(type)                                                                             \
    struct {                                                                                       \
        type *at;                                                                                  \
        size_t count;                                                                              \
    }

/* Appends an item, and gives its position. */
#define mdn_list_push(list, ...)                                                                   \
    ((list)->at = mdn_list_grow((list)->at, (list)->count, sizeof *(list)->at),                    \
     (list)->at[(list)->count] = (__VA_ARGS__), (list)->count++)

/* Makes room for one more item in an array that has only ever been grown by this, so that its room
   is its count rounded up to a power of two. */
void *mdn_list_grow(void *items, size_t count, size_t item_bytes) __attribute__((returns_nonnull));

#endif
