/* What the checker finds. All reports are written from these, and suppressions are
   matched against them. Every string is from mdn_text_intern, and is NULL if it is not known. */
#ifndef MDN_CLI_FORMATS_FINDING_H
#define MDN_CLI_FORMATS_FINDING_H

#include "check/protocol.h"
#include "cli/common/memory.h"
#include "cli/symbols/roles.h"

enum mdn_kind {
    MDN_KIND_OVERFLOW,
    MDN_KIND_UNDERFLOW,
    MDN_KIND_USE_AFTER_FREE,
    MDN_KIND_USE_AFTER_RETURN,
    MDN_KIND_USE_AFTER_SCOPE,
    MDN_KIND_BAD_POINTER,
    MDN_KIND_UNINITIALIZED,
    MDN_KIND_DOUBLE_FREE,
    MDN_KIND_INVALID_FREE,
    MDN_KIND_MISMATCHED_FREE,
    MDN_KIND_OVERLAP,
    MDN_KIND_ABSURD_SIZE,
    MDN_KIND_LEAK,
    MDN_KINDS
};

struct mdn_kind_names {
    const char *ours;         /* in reports; "leak" is also LeakSanitizer's */
    const char *memcheck[3];  /* how the kinds of valgrind's suppressions begin */
    bool is_from_interceptor; /* the sanitizers' `interceptor_` rules apply to it */
};

extern const struct mdn_kind_names mdn_kinds[MDN_KINDS];

/* valgrind's, in the order of its summary. `midden check` treats all its leaks as definite. */
enum mdn_leak_kind {
    MDN_LEAK_DEFINITE,
    MDN_LEAK_INDIRECT,
    MDN_LEAK_POSSIBLE,
    MDN_LEAK_REACHABLE,
    MDN_LEAK_KINDS
};

enum { MDN_ALL_LEAK_KINDS = (1 << MDN_LEAK_KINDS) - 1 };

extern const char *const mdn_leak_kind_names[MDN_LEAK_KINDS];

/* Reads a list such as "definite,possible", "all" or "none" into bits. False if it is not one. */
bool mdn_parse_leak_kinds(const char *list, unsigned *kinds);

struct mdn_named_frame {
    const char *function, *full_name, *bare_name, *symbol, *file, *module;
    const char *const *aliases; /* as in mdn_locations, and not interned */
    unsigned line;
    uint64_t offset;
    unsigned roles; /* of enum mdn_frame_role */
    bool is_inlined;
};

/* Innermost first, with inlined calls spelled out. It may be known and yet have no frame to show.
 */
struct mdn_backtrace {
    struct mdn_named_frame *at; /* from malloc */
    size_t count;
    bool is_known;
};

/* How many of its frames lie within the innermost so many calls that were not inlined. */
size_t mdn_backtrace_count_within(const struct mdn_backtrace *stack, size_t calls);

/* Blocks that were allocated at one place. */
struct mdn_block_group {
    uint64_t bytes, blocks;
    struct mdn_backtrace allocation;
};

/* The largest first. */
struct mdn_block_groups {
    struct mdn_block_group *at;
    size_t count;
};

struct mdn_finding {
    enum mdn_kind kind;
    const char *description, *program;
    int pid;
    struct mdn_backtrace stacks[MDN_STACK_ROLES];
    uint64_t count; /* of the times that it happened */

    /* Of a leak. */
    enum mdn_leak_kind leak_kind;
    uint64_t bytes, blocks, indirect_bytes, indirect_blocks;
    struct mdn_block_groups indirect;

    /* Of any other kind. */
    struct mdn_record record;
    const char *access; /* "read", "write", "call", "return" or "free" */
    uint64_t access_bytes;
    const char *variable; /* the name of the local or global that it concerns */
    const char *advice;
};

/* Where it happened; or, for what was noticed later, where its block was freed or else allocated.
 */
const struct mdn_backtrace *mdn_finding_main_stack(const struct mdn_finding *finding);

/* The end of a process by a signal. */
struct mdn_death {
    const char *program;
    int pid;
    struct mdn_record record;
    struct mdn_backtrace stack;
    const char *advice;
    bool is_finding; /* and has just been reported as one */
};

/* What only a stack of one process held as that ended. It is no finding. */
struct mdn_held_blocks {
    const char *program;
    int pid;
    struct mdn_block_groups groups;
};

#endif
