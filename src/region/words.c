#include "words.h"

void *mdn_words_zero(void *start, size_t bytes)
{
    if (!MDN_WANTS_OWN_LOOPS)
        return __builtin_memset(start, 0, bytes);
    while (bytes % sizeof(mdn_word))
        ((volatile char *)start)[--bytes] = 0;
    for (size_t words = bytes / sizeof(mdn_word); words;)
        ((volatile mdn_word *)start)[--words] = 0;
    return start;
}
