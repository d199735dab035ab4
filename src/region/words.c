#include "words.h"

void *mdn_words_zero(void *start, size_t bytes)
{
    if (!MDN_WANTS_OWN_LOOPS)
        return __builtin_memset(start, 0, bytes);
    volatile char *first = start;
    while (bytes % sizeof(mdn_word))
        first[--bytes] = 0;
    while (bytes)
        *(volatile mdn_word *)(first + (bytes -= sizeof(mdn_word))) = 0;
    return start;
}
