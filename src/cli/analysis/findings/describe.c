/* What a record means, in plain words. */
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "cli/analysis/findings/findings.h"
#include "cli/command.h"
#include "cli/common/text.h"

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

char *mdn_describe_amount(uint64_t bytes, uint64_t blocks)
{
    return mdn_cli_format("%" PRIu64 " byte%s in %" PRIu64 " block%s", bytes, plural(bytes), blocks,
                          plural(blocks));
}

static enum mdn_kind kind_of_access(const struct mdn_record *record)
{
    switch (record->ban) {
    case MDN_BAN_RETURNED:
    case MDN_BAN_RETURNED_LONG_AGO:
        return MDN_KIND_USE_AFTER_RETURN;
    case MDN_BAN_OUT_OF_SCOPE:
        return MDN_KIND_USE_AFTER_SCOPE;
    case MDN_BAN_POISONED:
        return MDN_KIND_USE_AFTER_FREE;
    case MDN_BAN_POISONED_TAIL:
    case MDN_BAN_SPARE_CAPACITY:
        return MDN_KIND_OVERFLOW;
    default:
        return record->block_is_freed                  ? MDN_KIND_USE_AFTER_FREE
               : record->address < record->block_start ? MDN_KIND_UNDERFLOW
                                                       : MDN_KIND_OVERFLOW;
    }
}

enum mdn_kind mdn_record_kind(const struct mdn_record *record)
{
    switch (record->type) {
    case MDN_RECORD_FAULT:
    case MDN_RECORD_CALL:
    case MDN_RECORD_DAMAGE:
        return kind_of_access(record);
    case MDN_RECORD_FRESH_POINTER:
    case MDN_RECORD_UNSET_VALUE:
    case MDN_RECORD_UNSET_BYTES:
        return MDN_KIND_UNINITIALIZED;
    case MDN_RECORD_FREED_POINTER:
        return MDN_KIND_USE_AFTER_FREE;
    case MDN_RECORD_DOUBLE_FREE:
        return MDN_KIND_DOUBLE_FREE;
    case MDN_RECORD_INTERIOR_FREE:
    case MDN_RECORD_FOREIGN_FREE:
        return MDN_KIND_INVALID_FREE;
    case MDN_RECORD_MISMATCHED_FREE:
    case MDN_RECORD_WRONG_SIZE:
        return MDN_KIND_MISMATCHED_FREE;
    case MDN_RECORD_OVERLAP:
        return MDN_KIND_OVERLAP;
    case MDN_RECORD_ABSURD_SIZE:
        return MDN_KIND_ABSURD_SIZE;
    default:
        return MDN_KIND_BAD_POINTER;
    }
}

static const char *access_noun(const struct mdn_record *record)
{
    return record->action == MDN_FAULT_WRITE  ? "A write"
           : record->action == MDN_FAULT_READ ? "A read"
           : record->action == MDN_FAULT_JUMP ? "A call"
                                              : "An access";
}

static char *describe_place(const struct mdn_record *record, const char *variable)
{
    int64_t offset = (int64_t)(record->address - record->block_start);
    if (!record->has_block)
        return mdn_cli_format("0x%" PRIx64, record->address);
    if (record->region) {
        char *words = mdn_describe_variable(record, variable);
        char *text = mdn_cli_format("offset %" PRId64 " of %s", offset, words);
        free(words);
        return text;
    }
    return mdn_cli_format("offset %" PRId64 " of a %sblock of %" PRIu64 " byte%s", offset,
                          record->block_is_freed ? "freed " : "", record->bytes,
                          plural(record->bytes));
}

static char *describe_excess(const struct mdn_record *record)
{
    static const char *const bans[] = {
        [MDN_BAN_NONE] = "",
        [MDN_BAN_RETURNED] = ", whose function has returned",
        [MDN_BAN_RETURNED_LONG_AGO] = ", whose function has returned",
        [MDN_BAN_OUT_OF_SCOPE] = ", whose scope has ended",
        [MDN_BAN_POISONED] = ", which the program has poisoned",
        [MDN_BAN_POISONED_TAIL] = ", running into bytes that the program has poisoned",
        [MDN_BAN_SPARE_CAPACITY] = ", in a container's spare capacity",
    };
    uint64_t end = record->block_start + record->bytes, bytes;
    if (record->block_is_freed || record->ban)
        return mdn_cli_format("%s", bans[record->ban % MDN_COUNT(bans)]);
    if (record->address < record->block_start) {
        bytes = record->block_start - record->address;
        return mdn_cli_format(", %" PRIu64 " byte%s before its start", bytes, plural(bytes));
    }
    if (record->address == end)
        return mdn_cli_format(", just past its end");
    bytes = record->address - end + (record->address < end ? record->access_bytes : 0);
    return mdn_cli_format(", %s%" PRIu64 " byte%s past its end",
                          record->address < end ? "running " : "", bytes, plural(bytes));
}

static char *describe_access(const struct mdn_record *record, const char *function,
                             const char *variable)
{
    char *place = describe_place(record, variable), *excess = describe_excess(record), *text;
    uint64_t bytes = record->access_bytes;
    if (record->type == MDN_RECORD_CALL)
        text = mdn_cli_format("%s would %s %" PRIu64 " byte%s at %s%s.", function,
                              record->action == MDN_FAULT_WRITE ? "write" : "read", bytes,
                              plural(bytes), place, excess);
    else if (record->type == MDN_RECORD_FAULT && bytes)
        text = mdn_cli_format("%s of %" PRIu64 " byte%s at %s%s.", access_noun(record), bytes,
                              plural(bytes), place, excess);
    else if (record->type == MDN_RECORD_FAULT)
        text = mdn_cli_format("%s at %s%s.", access_noun(record), place, excess);
    else
        text = mdn_cli_format("Something wrote %" PRIu64 " byte%s at %s%s. This was noticed %s.",
                              bytes, plural(bytes), place, excess,
                              !record->block_is_freed && record->stacks[MDN_FREE_STACK]
                                  ? "when the block was freed"
                                  : "only later");
    free(place);
    free(excess);
    return text;
}

static char *describe_filling(const struct mdn_record *record, const char *function)
{
    const char *source = record->type == MDN_RECORD_FRESH_POINTER
                             ? "was never set: it was read from a fresh block"
                             : "was read from a freed block";
    return record->is_free
               ? mdn_cli_format("%s was given a pointer that %s.", function, source)
               : mdn_cli_format("%s through a pointer that %s.", access_noun(record), source);
}

static char *describe_bad_free(const struct mdn_record *record, const char *function)
{
    static const char *const makers[] = {"malloc", "new", "new[]"};
    static const char *const enders[] = {"free", "delete", "delete[]"};
    uint64_t bytes = record->bytes;
    size_t family = record->family % MDN_COUNT(makers);
    if (record->type == MDN_RECORD_DOUBLE_FREE)
        return mdn_cli_format("%s was given a block of %" PRIu64 " byte%s that was already freed.",
                              function, bytes, plural(bytes));
    if (record->type == MDN_RECORD_MISMATCHED_FREE)
        return mdn_cli_format(
            "A block of %" PRIu64 " byte%s from %s was given to %s, but needs %s.", bytes,
            plural(bytes), makers[family],
            strcmp(function, "realloc") == 0 ? function
                                             : enders[record->freeing_family % MDN_COUNT(enders)],
            enders[family]);
    if (record->type == MDN_RECORD_FOREIGN_FREE)
        return mdn_cli_format("%s was given 0x%" PRIx64 ", which is %s.", function, record->address,
                              record->region == MDN_REGION_STACK ? "on the stack"
                              : record->region == MDN_REGION_GLOBAL
                                  ? "the address of a global or a constant"
                                  : "not the address of any block");
    char *place = describe_place(record, NULL);
    char *text = mdn_cli_format("%s was given a pointer to %s, not to its start.", function, place);
    free(place);
    return text;
}

static char *describe_wild_access(const struct mdn_record *record)
{
    enum { NULL_PAGE_BYTES = 4096 };
    if (!record->has_address)
        return mdn_cli_format("An access through a pointer that is no address at all, or is not "
                              "aligned as the instruction needs.");
    const char *reason = "where there is no memory that allows it";
    if (record->address == 0)
        reason = "through a null pointer";
    else if (record->address < NULL_PAGE_BYTES)
        reason = "through a null pointer with an offset, or a number used as an address";
    else if (record->address <= UINT32_MAX)
        reason = "which looks like a number used as an address";
    return mdn_cli_format("%s at 0x%" PRIx64 ", %s.", access_noun(record), record->address, reason);
}

char *mdn_record_describe(const struct mdn_record *record, const char *function,
                          const char *variable)
{
    function = function ? function : "A call";
    switch (record->type) {
    case MDN_RECORD_FAULT:
    case MDN_RECORD_CALL:
    case MDN_RECORD_DAMAGE:
        return describe_access(record, function, variable);
    case MDN_RECORD_FRESH_POINTER:
    case MDN_RECORD_FREED_POINTER:
        return describe_filling(record, function);
    case MDN_RECORD_UNSET_VALUE:
    case MDN_RECORD_UNSET_BYTES:
        return mdn_describe_unset(record, function, variable);
    case MDN_RECORD_WILD_ACCESS:
        return describe_wild_access(record);
    case MDN_RECORD_WRONG_SIZE:
        return mdn_cli_format(
            "%s was told that a block of %" PRIu64 " byte%s has %" PRIu64 ".%s", function,
            record->bytes, plural(record->bytes), record->access_bytes,
            strstr(function, "delete")
                ? " It may have been deleted through a base class with no virtual destructor."
                : "");
    case MDN_RECORD_OVERLAP:
        return mdn_cli_format("%s would copy %" PRIu64 " byte%s from 0x%" PRIx64 " to 0x%" PRIx64
                              ", and the two ranges overlap.",
                              function, record->access_bytes, plural(record->access_bytes),
                              record->source, record->address);
    case MDN_RECORD_ABSURD_SIZE:
        return mdn_cli_format("%s was asked for %" PRId64 " bytes.", function,
                              (int64_t)record->bytes);
    case MDN_RECORD_STACK_OVERFLOW:
        return mdn_cli_format(
            "The stack ran out: the recursion is endless or a frame is too large.");
    case MDN_RECORD_STACK_SMASHED:
        return mdn_cli_format("The stack was smashed: a function's frame had been overwritten when "
                              "it returned, most likely by overrunning a local array.");
    case MDN_RECORD_FORTIFIED:
        return mdn_cli_format("A call would have overrun its buffer, and the C library's own check "
                              "(_FORTIFY_SOURCE) stopped it.");
    default:
        return describe_bad_free(record, function);
    }
}

char *mdn_describe_leak(const struct mdn_finding *leak)
{
    char *direct = mdn_describe_amount(leak->bytes, leak->blocks);
    char *more = mdn_describe_amount(leak->indirect_bytes, leak->indirect_blocks);
    char *text = leak->indirect_blocks
                     ? mdn_cli_format("%s directly lost, and %s that only %s.", direct, more,
                                      leak->blocks == 1 ? "it leads to" : "they lead to")
                     : mdn_cli_format("%s directly lost.", direct);
    free(direct);
    free(more);
    return text;
}

const char *mdn_record_advice(const struct mdn_record *record,
                              const struct mdn_check_options *options)
{
    if (record->is_misaligned)
        return "Blocks are aligned to less than 16 bytes in this run, which may be the cause.";
    if (record->ban == MDN_BAN_RETURNED_LONG_AGO)
        return "That is the last local to have had this place. The pointer may be to an earlier "
               "one.";
    if (record->type != MDN_RECORD_DAMAGE || record->is_in_other_heap)
        return NULL;
    if (record->block_is_freed)
        return options->guards_all ? NULL : "--exact will name the line that wrote it.";
    if (record->address < record->block_start)
        return options->bounds == MDN_BOUNDS_EXACT_BEFORE
                   ? NULL
                   : "--exact=before will name the line that wrote it.";
    return options->bounds == MDN_BOUNDS_EXACT_AFTER ? NULL
                                                     : "--exact will name the line that wrote it.";
}

const char *mdn_describe_signal(int signal)
{
#define NAMED(name) [name] = #name
    static const char *const names[] = {
        NAMED(SIGHUP),    NAMED(SIGINT),  NAMED(SIGQUIT), NAMED(SIGILL),    NAMED(SIGTRAP),
        NAMED(SIGABRT),   NAMED(SIGBUS),  NAMED(SIGFPE),  NAMED(SIGKILL),   NAMED(SIGUSR1),
        NAMED(SIGSEGV),   NAMED(SIGUSR2), NAMED(SIGPIPE), NAMED(SIGALRM),   NAMED(SIGTERM),
        NAMED(SIGSTKFLT), NAMED(SIGXCPU), NAMED(SIGXFSZ), NAMED(SIGVTALRM), NAMED(SIGPROF),
        NAMED(SIGIO),     NAMED(SIGPWR),  NAMED(SIGSYS)};
#undef NAMED
    if ((size_t)signal < MDN_COUNT(names) && names[signal])
        return names[signal];
    return mdn_text_intern_and_free(mdn_cli_format("SIGRTMIN%+d", signal - SIGRTMIN));
}

bool mdn_signal_is_crash(int signal)
{
    return signal == SIGSEGV || signal == SIGBUS || signal == SIGABRT || signal == SIGFPE ||
           signal == SIGILL || signal == SIGTRAP || signal == SIGSYS;
}
