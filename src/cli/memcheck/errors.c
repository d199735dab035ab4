#include "cli/memcheck/errors.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "cli/command.h"
#include "cli/common/text.h"
#include "cli/memcheck/options.h"

#define FORMAT(...) mdn_text_intern_and_free(mdn_cli_format(__VA_ARGS__))

const char *mdn_memcheck_number(uint64_t number)
{
    char digits[32], *at = digits + sizeof digits;
    *--at = '\0';
    for (int count = 0; number || !count; count++, number /= 10) {
        if (count && count % 3 == 0)
            *--at = ',';
        *--at = (char)('0' + number % 10);
    }
    return mdn_text_intern(at);
}

static void remark(struct mdn_memcheck_error *error, const char *text,
                   const struct mdn_backtrace *stack)
{
    mdn_assert(error->remark_count < MDN_MOST_REMARKS);
    error->remarks[error->remark_count++] =
        (struct mdn_remark){text, stack && stack->count ? stack : NULL};
}

static void remark_on_block(struct mdn_memcheck_error *error, const struct mdn_finding *finding)
{
    const struct mdn_record *record = &finding->record;
    const struct mdn_backtrace *allocation = &finding->stacks[MDN_ALLOCATION_STACK];
    uint64_t start = record->block_start, end = start + record->bytes, address = record->address;
    /* A call's record has where its range begins, and valgrind names the first bad byte. */
    if (record->type == MDN_RECORD_CALL && !record->block_is_freed && address >= start)
        address = mdn_max(address, end);
    bool is_before = address < start, is_after = address >= end;
    const char *place = FORMAT(
        "Address 0x%" PRIx64 " is %s bytes %s a block of size %s %s", address,
        mdn_memcheck_number(is_before ? start - address : address - (is_after ? end : start)),
        is_before  ? "before"
        : is_after ? "after"
                   : "inside",
        mdn_memcheck_number(record->bytes), record->block_is_freed ? "free'd" : "alloc'd");
    remark(error, place, record->block_is_freed ? &finding->stacks[MDN_FREE_STACK] : allocation);
    if (record->block_is_freed && allocation->count)
        remark(error, "Block was alloc'd at", allocation);
}

static void remark_on_address(struct mdn_memcheck_error *error, const struct mdn_finding *finding)
{
    const struct mdn_record *record = &finding->record;
    if (record->has_block && !record->region)
        remark_on_block(error, finding);
    else if (finding->kind == MDN_KIND_UNINITIALIZED && finding->stacks[MDN_ALLOCATION_STACK].count)
        remark(error,
               FORMAT("Uninitialised value was created by a %s allocation",
                      record->region == MDN_REGION_STACK ? "stack" : "heap"),
               &finding->stacks[MDN_ALLOCATION_STACK]);
    else if (record->type == MDN_RECORD_FREED_POINTER)
        remark(error, "The pointer was read from a block that was free'd",
               &finding->stacks[MDN_FREE_STACK]);
    else if (record->has_block && record->region == MDN_REGION_STACK)
        remark(error, FORMAT("Address 0x%" PRIx64 " is on a thread's stack", record->address),
               &finding->stacks[MDN_ALLOCATION_STACK]);
    else if (record->has_address && !record->ban)
        remark(error,
               FORMAT("Address 0x%" PRIx64 " is %s", record->address,
                      record->region == MDN_REGION_STACK ? "on a thread's stack"
                      : record->region == MDN_REGION_GLOBAL
                          ? "inside a global or a constant"
                          : "not stack'd, malloc'd or (recently) free'd"),
               NULL);
}

/* What valgrind calls the argument that this function hands to the kernel, or NULL. */
static const char *system_call_parameter(const char *function)
{
    static const struct {
        const char *functions, *parameter;
    } calls[] = {
        {" read __read_chk ", "read(buf)"},
        {" write ", "write(buf)"},
        {" pread pread64 __pread_chk __pread64_chk ", "pread64(buf)"},
        {" pwrite pwrite64 ", "pwrite64(buf)"},
        {" readv ", "readv(vector[...])"},
        {" writev ", "writev(vector[...])"},
        {" recv recvfrom __recv_chk __recvfrom_chk ", "socketcall.recvfrom(buf)"},
        {" send sendto ", "socketcall.sendto(msg)"},
        {" open open64 openat openat64 __open_2 __open64_2 ", "openat(filename)"},
        {" readlink __readlink_chk ", "readlink(buf)"},
        {" getcwd __getcwd_chk ", "getcwd(buf)"},
    };
    for (size_t i = 0; i < MDN_COUNT(calls); i++)
        if (mdn_text_is_among(function, calls[i].functions))
            return calls[i].parameter;
    return NULL;
}

static struct mdn_memcheck_error of_access(const struct mdn_finding *finding, const char *function)
{
    const struct mdn_record *record = &finding->record;
    const char *parameter =
        record->type == MDN_RECORD_CALL ? system_call_parameter(function) : NULL;
    if (parameter)
        return (struct mdn_memcheck_error){
            "SyscallParam", FORMAT("Syscall param %s points to unaddressable byte(s)", parameter),
            .rule_kind = "Param", .rule_detail = parameter};
    if (record->action == MDN_FAULT_JUMP || record->action == MDN_FAULT_RETURN)
        return (struct mdn_memcheck_error){"InvalidJump",
                                           "Jump to the invalid address stated on the next line",
                                           .rule_kind = "Jump"};
    bool is_write = record->action == MDN_FAULT_WRITE || record->type == MDN_RECORD_DAMAGE ||
                    record->type == MDN_RECORD_FORTIFIED ||
                    record->type == MDN_RECORD_STACK_SMASHED;
    /* valgrind knows only these sizes, and sees the functions for strings work byte by byte. */
    uint64_t bytes = finding->access_bytes;
    if (record->type == MDN_RECORD_CALL || !bytes || bytes > 32 || bytes & (bytes - 1))
        bytes = 1;
    return (struct mdn_memcheck_error){
        is_write ? "InvalidWrite" : "InvalidRead",
        FORMAT("Invalid %s of size %" PRIu64, is_write ? "write" : "read", bytes),
        .rule_kind = FORMAT("Addr%" PRIu64, bytes)};
}

/* Compiled code does not say whether it was about to branch or to follow an address. */
static struct mdn_memcheck_error of_unset(const struct mdn_record *record, const char *function)
{
    const char *parameter =
        record->type == MDN_RECORD_UNSET_BYTES ? system_call_parameter(function) : NULL;
    if (parameter)
        return (struct mdn_memcheck_error){
            "SyscallParam", FORMAT("Syscall param %s points to uninitialised byte(s)", parameter),
            .rule_kind = "Param", .rule_detail = parameter};
    if (record->type == MDN_RECORD_FRESH_POINTER)
        return (struct mdn_memcheck_error){"UninitValue", "Use of uninitialised value of size 8",
                                           .rule_kind = "Value8"};
    return (struct mdn_memcheck_error){"UninitCondition",
                                       "Conditional jump or move depends on uninitialised value(s)",
                                       .rule_kind = "Cond"};
}

static struct mdn_memcheck_error heading_of(const struct mdn_finding *finding, const char *function)
{
    const struct mdn_record *record = &finding->record;
    switch (finding->kind) {
    case MDN_KIND_DOUBLE_FREE:
    case MDN_KIND_INVALID_FREE:
        return (struct mdn_memcheck_error){
            "InvalidFree", "Invalid free() / delete / delete[] / realloc()", .rule_kind = "Free"};
    case MDN_KIND_MISMATCHED_FREE:
        return (struct mdn_memcheck_error){
            "MismatchedFree", "Mismatched free() / delete / delete []", .rule_kind = "Free"};
    case MDN_KIND_UNINITIALIZED:
        return of_unset(record, function);
    case MDN_KIND_OVERLAP:
        return (struct mdn_memcheck_error){"Overlap",
                                           FORMAT("Source and destination overlap in %s(0x%" PRIx64
                                                  ", 0x%" PRIx64 ", %" PRIu64 ")",
                                                  function, record->address, record->source,
                                                  record->access_bytes),
                                           .rule_kind = "Overlap"};
    case MDN_KIND_ABSURD_SIZE:
        return (struct mdn_memcheck_error){
            "FishyValue",
            FORMAT("Argument 'size' of function %s has a fishy (possibly negative) value: %" PRId64,
                   function, (int64_t)record->bytes),
            .rule_kind = "FishyValue", .rule_detail = FORMAT("%s(size)", function)};
    default:
        return of_access(finding, function);
    }
}

/* Whether valgrind's words leave out something that the checker knows. */
static bool needs_own_words(const struct mdn_finding *finding)
{
    switch (finding->record.type) {
    case MDN_RECORD_CALL:
    case MDN_RECORD_DAMAGE:
    case MDN_RECORD_WRONG_SIZE:
    case MDN_RECORD_STACK_OVERFLOW:
    case MDN_RECORD_STACK_SMASHED:
    case MDN_RECORD_FORTIFIED:
    case MDN_RECORD_UNSET_BYTES:
        return true;
    case MDN_RECORD_UNSET_VALUE:
        return finding->variable || finding->record.argument;
    default:
        return finding->advice || finding->record.ban ||
               (finding->record.has_block && finding->record.region) ||
               (finding->kind == MDN_KIND_BAD_POINTER && !finding->record.has_address);
    }
}

struct mdn_memcheck_error mdn_memcheck_translate(const struct mdn_finding *finding)
{
    const struct mdn_backtrace *stack = mdn_finding_main_stack(finding);
    const char *function = stack->count ? stack->at[0].function : NULL;
    struct mdn_memcheck_error error = heading_of(finding, function ? function : "???");
    error.stack = stack;
    if (finding->kind != MDN_KIND_OVERLAP && finding->kind != MDN_KIND_ABSURD_SIZE)
        remark_on_address(&error, finding);
    if (needs_own_words(finding))
        remark(&error,
               FORMAT("%s%s%s", finding->description, finding->advice ? " " : "",
                      finding->advice ? finding->advice : ""),
               NULL);
    return error;
}

const char *mdn_memcheck_leak_words(enum mdn_leak_kind kind)
{
    static const char *const words[MDN_LEAK_KINDS] = {"definitely lost", "indirectly lost",
                                                      "possibly lost", "still reachable"};
    return words[kind];
}

struct mdn_memcheck_error mdn_memcheck_translate_leak(const struct mdn_finding *leak, size_t place,
                                                      size_t count)
{
    static const char *const kinds[MDN_LEAK_KINDS] = {"Leak_DefinitelyLost", "Leak_IndirectlyLost",
                                                      "Leak_PossiblyLost", "Leak_StillReachable"};
    uint64_t bytes = leak->bytes + leak->indirect_bytes;
    const char *parts = leak->indirect_bytes
                            ? FORMAT(" (%s direct, %s indirect)", mdn_memcheck_number(leak->bytes),
                                     mdn_memcheck_number(leak->indirect_bytes))
                            : "";
    return (struct mdn_memcheck_error){
        .kind = kinds[leak->leak_kind],
        .what = FORMAT("%s%s bytes in %s blocks are %s in loss record %s of %s",
                       mdn_memcheck_number(bytes), parts, mdn_memcheck_number(leak->blocks),
                       mdn_memcheck_leak_words(leak->leak_kind), mdn_memcheck_number(place),
                       mdn_memcheck_number(count)),
        .stack = &leak->stacks[MDN_ALLOCATION_STACK],
        .rule_kind = "Leak",
        .rule_detail = FORMAT("match-leak-kinds: %s", mdn_leak_kind_names[leak->leak_kind]),
        .is_leak = true,
        .leaked_bytes = bytes,
        .leaked_blocks = leak->blocks,
    };
}

static bool is_named_below_main(const struct mdn_named_frame *frame)
{
    return frame->function && mdn_frame_is_below_main(frame);
}

size_t mdn_memcheck_frame_count(const struct mdn_backtrace *stack)
{
    size_t count = mdn_backtrace_count_within(stack, mdn_memcheck.frames);
    for (size_t i = 0; i < count; i++)
        if (is_named_below_main(&stack->at[i]))
            return i + 1;
    return count;
}

const char *mdn_memcheck_frame_name(const struct mdn_named_frame *frame, bool in_full)
{
    if (is_named_below_main(frame))
        return "(below main)";
    return !mdn_memcheck.demangles ? frame->symbol : in_full ? frame->full_name : frame->function;
}

static const char *rule_frame(const struct mdn_named_frame *frame)
{
    if (is_named_below_main(frame))
        return "fun:(below main)";
    if (frame->is_inlined)
        return FORMAT("fun:%s", frame->bare_name ? frame->bare_name : "UnknownInlinedFun");
    return frame->symbol ? FORMAT("fun:%s", frame->symbol)
                         : FORMAT("obj:%s", frame->module ? frame->module : "*");
}

const char **mdn_memcheck_rule_frames(const struct mdn_backtrace *stack)
{
    MDN_LIST(const char *) lines = {0};
    for (size_t i = 0, count = mdn_memcheck_frame_count(stack); i < count; i++)
        mdn_list_push(&lines, rule_frame(&stack->at[i]));
    if (!lines.count)
        mdn_list_push(&lines, "...");
    mdn_list_push(&lines, NULL);
    return lines.at;
}

char *mdn_memcheck_rule(const struct mdn_memcheck_error *error)
{
    char *text;
    size_t length;
    FILE *stream = mdn_needed(open_memstream(&text, &length));
    fprintf(stream, "{\n   <insert_a_suppression_name_here>\n   Memcheck:%s\n", error->rule_kind);
    if (error->rule_detail)
        fprintf(stream, "   %s\n", error->rule_detail);
    const char **lines = mdn_memcheck_rule_frames(error->stack);
    for (const char **line = lines; *line; line++) {
        char *clean = mdn_text_clean(mdn_cli_format("%s", *line), MDN_TEXT_FOR_TERMINAL);
        fprintf(stream, "   %s\n", clean);
        free(clean);
    }
    free(lines);
    fputs("}\n", stream);
    if (fclose(stream) != 0)
        mdn_out_of_memory();
    return text;
}
