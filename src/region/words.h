/* Copying and zeroing memory that starts on a word. On a small processor, built for size, a loop
   over words is a tenth the length of libc's fast functions, and quicker than its short ones.
   `volatile` stops the compiler from turning the loops back into calls. */
#ifndef MDN_REGION_WORDS_H
#define MDN_REGION_WORDS_H

#include "layout.h"

#define MDN_WANTS_OWN_LOOPS (!MDN_WANTS_SHORT_CUTS && sizeof(void *) <= 4)

/* The ranges may overlap if `to` is the lower. */
static inline void mdn_words_copy(void *to, const void *from, uint32_t bytes)
{
    if (!MDN_WANTS_OWN_LOOPS) {
        __builtin_memmove(to, from, bytes);
        return;
    }
    for (uint32_t i = 0; i < bytes / sizeof(mdn_word); i++)
        ((volatile mdn_word *)to)[i] = ((const mdn_word *)from)[i];
}

/* Here the length need not be whole words. Returns `start`. */
void *mdn_words_zero(void *start, size_t bytes);

#endif
