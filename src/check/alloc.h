/* The checking allocator. Results and errno are as malloc/backend.h says. `origin` is in the
   function that the program called. */
#ifndef MDN_CHECK_ALLOC_H
#define MDN_CHECK_ALLOC_H

#include "check/protocol.h"

/* `alignment` is 0 where the program asked for none. */
void *mdn_check_alloc(size_t size, size_t alignment, enum mdn_family family, bool zeroed,
                      const struct mdn_origin *origin);
void *mdn_check_resize(void *pointer, size_t size, const struct mdn_origin *origin);
void mdn_check_free(void *pointer, enum mdn_family family, const struct mdn_origin *origin);
void mdn_check_size(void *pointer, size_t size, enum mdn_family family,
                    const struct mdn_origin *origin);
size_t mdn_check_usable_size(void *pointer);
struct mdn_usage mdn_check_usage(void);

#endif
