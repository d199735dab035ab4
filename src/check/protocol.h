/* What the checker says to `midden check` and `midden-memcheck`. Both ends come from one build, so
   structures go as they are.

   The command names its mailbox (os/mailbox.h) in the environment. For each report the checker
   sends a greeting; each module's path and build id, as a 32-bit length and the text; and records,
   up to one of MDN_RECORD_END. Each is followed by its three stacks, as a 32-bit count and the
   frames, and then by its text. Then the checker waits for the reply, so that reports stay in step
   with the program's own output. The text of a finding is the name of its variable, if it has one;
   and for a global, a tab and its file.

   A program that has no mailbox sends the same to a command of its own: see reporter.h. */
#ifndef MDN_CHECK_PROTOCOL_H
#define MDN_CHECK_PROTOCOL_H

#include "malloc/types.h"
#include "os/fault.h"
#include "os/mailbox.h"
#include "stack/stack.h"

/* For mdn_mailbox_find. */
#define MDN_CHECK_VARIABLE "MIDDEN_CHECK_CHANNEL"

/* Where an access of one byte outside a guarded block must fault. */
enum mdn_bounds { MDN_BOUNDS_ALIGNED, MDN_BOUNDS_EXACT_AFTER, MDN_BOUNDS_EXACT_BEFORE };

struct mdn_check_options {
    union {
        struct {
            uint64_t guard_budget;
            uint64_t depth;
            uint64_t alignment; /* of guarded blocks */
            uint64_t finds_leaks;
            uint64_t bounds;     /* an mdn_bounds */
            uint64_t guards_all; /* the budget is what the machine's memory allows */
            uint64_t follows_exec;
            uint64_t tracks_descriptors;
            /* As valgrind does: has libc and libstdc++ free what they keep, accounts for every
               block that is left, and does so after a fatal signal too. */
            uint64_t classifies_all_blocks;
        };
        uint64_t words[9];
    };
};

/* The budget has room for the C library's blocks beside 10,000 of the program's. */
enum { MDN_USUAL_GUARD_BUDGET = 10240 };

#define MDN_CHECK_DEFAULTS                                                                         \
    {                                                                                              \
        .guard_budget = MDN_USUAL_GUARD_BUDGET, .depth = 16, .alignment = 16, .finds_leaks = true, \
        .follows_exec = true                                                                       \
    }

enum { MDN_CHECK_VERSION = 6 };

/* The status of a run with findings, unless the user chooses another. */
enum { MDN_FINDINGS_STATUS = 23 };

/* How a program was compiled, and so which checker it has. */
enum mdn_build { MDN_BUILD_PLAIN, MDN_BUILD_ADDRESS, MDN_BUILD_UNINITIALIZED, MDN_BUILDS };

/* A process that cannot read /proc sends this in place of a report. The reply is a
   64-bit count or MDN_NO_LISTING, and then the items that os/mappings.h would have listed. */
struct mdn_question {
    uint64_t tag; /* MDN_QUESTION_TAG, where a greeting has its version */
    struct mdn_caller caller;
    enum mdn_wanted_listing { MDN_LISTING_OF_MAPPINGS, MDN_LISTING_OF_KERNEL_WORDS } listing;
};

#define MDN_QUESTION_TAG UINT64_MAX
#define MDN_NO_LISTING UINT64_MAX

struct mdn_greeting {
    uint64_t version;
    uint32_t module_count, own_module;
    struct mdn_range
        entries; /* offsets of the checker's code that calls main, and threads' functions */
    struct mdn_caller caller;
    int process_id, thread_id; /* in its own namespace */
    uint8_t build;             /* an mdn_build */
    char program[64];
};

enum mdn_record_type {
    MDN_RECORD_END,

    /* Accesses near a block, which may have been freed. In a `region`, the block is a variable, and
       a local's allocation stack is its function. */
    MDN_RECORD_FAULT,  /* caught by a guard page, or by a compiled check */
    MDN_RECORD_CALL,   /* that a function was about to make */
    MDN_RECORD_DAMAGE, /* found afterwards */

    /* Pointers that were read from a block's filling. */
    MDN_RECORD_FRESH_POINTER,
    MDN_RECORD_FREED_POINTER,

    /* The allocation stack is that of the block or local which the unset bits came from. */
    MDN_RECORD_UNSET_VALUE, /* in a branch or an address, or else given to libc as `argument` */
    MDN_RECORD_UNSET_BYTES, /* at `address`, in the `access_bytes` from `source` given to a call */

    MDN_RECORD_DOUBLE_FREE,
    MDN_RECORD_INTERIOR_FREE,
    MDN_RECORD_FOREIGN_FREE,
    MDN_RECORD_MISMATCHED_FREE,
    MDN_RECORD_WRONG_SIZE, /* `access_bytes` is what delete or free_sized was told */

    MDN_RECORD_OVERLAP,     /* `access_bytes` were to go from `source` to `address` */
    MDN_RECORD_ABSURD_SIZE, /* `bytes` were asked for, which is negative as a signed number */

    MDN_RECORD_WILD_ACCESS,
    MDN_RECORD_STACK_OVERFLOW,
    MDN_RECORD_STACK_SMASHED,
    MDN_RECORD_FORTIFIED, /* the command tells this from the stack of an MDN_RECORD_SIGNALLED */

    MDN_RECORD_LOST,
    MDN_RECORD_LOST_INDIRECTLY, /* through the blocks of the last MDN_RECORD_LOST */
    MDN_RECORD_HELD_BY_STACK,
    MDN_RECORD_POSSIBLY_LOST, /* only interior pointers lead to them; with classifies_all_blocks */
    MDN_RECORD_REACHABLE,     /* likewise only then */

    MDN_RECORD_STARTED, /* the text is the path given to exec and each argument, with their NULs */
    MDN_RECORD_RULES,   /* the text is the program's own suppressions */
    MDN_RECORD_DESCRIPTOR, /* number `address` is open, and was made at the allocation stack */
    MDN_RECORD_TOTALS,     /* in a process's last report */
    MDN_RECORD_UNSEARCHED, /* leaks could not be sought */
    MDN_RECORD_SIGNALLED,  /* it is being killed, and not for a fault */
    MDN_RECORD_TRACE,      /* the program has asked for its stack to be printed */
    MDN_RECORD_TYPES,
};

enum mdn_stack_role { MDN_ACCESS_STACK, MDN_ALLOCATION_STACK, MDN_FREE_STACK, MDN_STACK_ROLES };

enum mdn_region { MDN_REGION_UNKNOWN, MDN_REGION_STACK, MDN_REGION_GLOBAL };

/* Why bytes may not be touched, other than for lying outside a block or in a freed one. */
enum mdn_ban {
    MDN_BAN_NONE,
    MDN_BAN_RETURNED,
    MDN_BAN_RETURNED_LONG_AGO, /* so the variable may be a later one in the same place */
    MDN_BAN_OUT_OF_SCOPE,
    MDN_BAN_POISONED,       /* by the program, and then there may be no block */
    MDN_BAN_POISONED_TAIL,  /* likewise, just after bytes that are not */
    MDN_BAN_SPARE_CAPACITY, /* of a container */
};

struct mdn_record {
    uint8_t type;
    uint8_t action; /* an mdn_fault_action */
    uint8_t region, ban;
    uint8_t family, freeing_family;
    bool has_address, has_block, block_is_freed;
    bool is_in_other_heap; /* the block is collected, or a pool's, and so can have no guard */
    bool is_free;          /* the pointer was being freed, not followed */
    bool is_fatal;         /* unless it is suppressed and can be stepped over */
    bool is_misaligned;    /* a crash that the blocks' lesser alignment may have caused */
    uint8_t signal;        /* that is ending the process, if any */
    uint8_t argument;      /* of a call, counted from 1 */
    uint32_t line;         /* of its variable's declaration, or 0 */
    uint32_t stacks[MDN_STACK_ROLES]; /* their numbers in the depot */
    uint64_t address, access_bytes, source;
    uint64_t block_start;
    uint64_t bytes, blocks;
    uint64_t repeats; /* if not 0, this was sent before, and has happened so many more times */
    uint64_t text_bytes;

    /* Of MDN_RECORD_TOTALS, whose `bytes` and `blocks` count all that was ever allocated. */
    uint64_t guarded_blocks, misaligned_blocks, freed_blocks;
    uint64_t live_bytes, live_blocks;
};

enum mdn_verdict { MDN_VERDICT_REPORTED, MDN_VERDICT_SUPPRESSED };

enum mdn_order {
    MDN_ORDER_GO_ON,
    MDN_ORDER_TRAP,  /* raise SIGTRAP, for a debugger */
    MDN_ORDER_EXIT,  /* with `status`: at once, or after the totals in place of the program's own */
    MDN_ORDER_LEAVE, /* after MDN_RECORD_STARTED: this program is not to be checked */
};

struct mdn_reply {
    uint8_t verdict, order, status;
};

#endif
