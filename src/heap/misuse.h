/* Explaining a bad pointer. */
#ifndef MDN_HEAP_MISUSE_H
#define MDN_HEAP_MISUSE_H

/* The interface that was given the pointer. */
enum mdn_misuse_of {
    MDN_MISUSE_MALLOC,
    MDN_MISUSE_COLLECTED_MALLOC, /* malloc's functions, over the collector */
    MDN_MISUSE_COLLECTOR,
};

/* Says why a pointer that `operation` was given is not the start of a live block, and aborts. */
_Noreturn void mdn_misuse_abort(const void *pointer, const char *operation,
                                enum mdn_misuse_of interface) __attribute__((cold));

#endif
