/* A hit, as text: docs/guards.md has the format. Each line has the mark and the process's id, so
   that hits can be picked out of a log, whatever comes before and between their lines. */
#ifndef MDN_GUARDS_FORMAT_H
#define MDN_GUARDS_FORMAT_H

#define MDN_HIT_MARK "midden-guard["

enum { MDN_HIT_VERSION = 1, MDN_HIT_MOST_FRAMES = 32 };

enum mdn_hit_kind {
    MDN_HIT_READ,
    MDN_HIT_WRITE,
    MDN_HIT_ACCESS, /* the CPU does not say which */
    MDN_HIT_DAMAGE, /* found beside the block as it was freed */
    MDN_HIT_DOUBLE_FREE,
    MDN_HIT_INTERIOR_FREE,
    MDN_HIT_KINDS
};

static const char mdn_hit_kind_words[MDN_HIT_KINDS][16] = {
    "read", "write", "access", "damage", "double-free", "interior-free"};

enum mdn_hit_stack { MDN_HIT_HAPPENED, MDN_HIT_ALLOCATED, MDN_HIT_FREED, MDN_HIT_STACKS };

static const char mdn_hit_stack_words[MDN_HIT_STACKS][12] = {"happened", "allocated", "freed"};

/* The function that the program called, at the top of a stack. */
enum mdn_guarded_call {
    MDN_BY_NO_CALL,
    MDN_BY_MALLOC,
    MDN_BY_CALLOC,
    MDN_BY_REALLOC,
    MDN_BY_NEW,
    MDN_BY_FREE, /* or operator delete */
    MDN_BY_USABLE_SIZE,
    MDN_GUARDED_CALLS
};

static const char mdn_guarded_call_words[MDN_GUARDED_CALLS][20] = {
    "-", "malloc", "calloc", "realloc", "new", "free", "malloc_usable_size"};

#endif
