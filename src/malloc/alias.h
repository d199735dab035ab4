/* A second name for a function of the same file, with no need to repeat its type. */
#ifndef MDN_MALLOC_ALIAS_H
#define MDN_MALLOC_ALIAS_H

#define MDN_ALIAS(name, of) __asm__(".globl " #name "; .set " #name ", " #of)

#endif
