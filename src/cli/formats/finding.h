/* What `midden check` finds. The text and JSON reports are written from these, and suppressions are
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
    MDN_KIND_BAD_POINTER,
    MDN_KIND_UNINITIALIZED,
    MDN_KIND_DOUBLE_FREE,
    MDN_KIND_INVALID_FREE,
    MDN_KIND_MISMATCHED_FREE,
    MDN_KIND_LEAK,
    MDN_KINDS
};

struct mdn_kind_names {
    const char *ours;         /* in reports; "leak" is also LeakSanitizer's */
    const char *memcheck[3];  /* how the kinds of valgrind's suppressions begin */
    bool is_from_interceptor; /* the sanitizers' `interceptor_` rules apply to it */
};

extern const struct mdn_kind_names mdn_kinds[MDN_KINDS];

struct mdn_named_frame {
    const char *function, *full_name, *symbol, *file, *module;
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

    /* Of a leak. */
    uint64_t bytes, blocks, indirect_bytes, indirect_blocks;
    struct mdn_block_groups indirect;

    /* Of any other kind. */
    bool is_fatal, has_address, has_block;
    const char *access; /* "read", "write", "call", "return" or "free" */
    uint64_t address, access_bytes;
    struct {
        uint64_t address, bytes;
        bool is_freed;
    } block;
};

/* What only a stack of one process held as that ended. It is no finding. */
struct mdn_held_blocks {
    const char *program;
    int pid;
    struct mdn_block_groups groups;
};

#endif
