/* valgrind's text. */
#include <inttypes.h>
#include <signal.h>
#include <stdarg.h>
#include <string.h>

#include "cli/common/clock.h"
#include "cli/common/text.h"
#include "cli/memcheck/log.h"

#define NUMBER mdn_memcheck_number

char *mdn_log_time(const struct mdn_log *log)
{
    uint64_t ms = (mdn_clock_ns(CLOCK_MONOTONIC) - log->start_ns) / MDN_NS_PER_MS;
    unsigned seconds = (unsigned)(ms / 1000);
    return mdn_cli_format("%02u:%02u:%02u:%02u.%03u", seconds / 86400, seconds / 3600 % 24,
                          seconds / 60 % 60, seconds % 60, (unsigned)(ms % 1000));
}

/* Names and paths are the program's, and must not steer the terminal or forge a line. */
void mdn_text_line(struct mdn_log *log, const char *format, ...)
{
    char *line, *time = mdn_memcheck.stamps_time ? mdn_log_time(log) : NULL;
    va_list arguments;
    va_start(arguments, format);
    if (vasprintf(&line, format, arguments) < 0)
        mdn_out_of_memory();
    va_end(arguments);
    fprintf(log->text->stream, "==%s%s%d== %s\n", time ? time : "", time ? " " : "",
            log->process->pid, mdn_text_clean(line, MDN_TEXT_FOR_TERMINAL));
    free(line);
    free(time);
}

static void blank_line(struct mdn_log *log)
{
    mdn_text_line(log, "%s", "");
}

void mdn_text_preamble(struct mdn_log *log)
{
    const struct mdn_process *process = log->process;
    char *command;
    size_t length;
    FILE *stream = mdn_needed(open_memstream(&command, &length));
    for (const char **word = process->arguments; word && *word; word++) {
        fputc(' ', stream);
        for (const char *at = *word; *at; at++)
            fprintf(stream, strchr(" \\<>", *at) ? "\\%c" : "%c", *at);
    }
    if (fclose(stream) != 0)
        mdn_out_of_memory();
    mdn_text_line(log, MDN_MEMCHECK_BANNER);
    mdn_text_line(log, "Command: %s", *command ? command + 1 : process->program);
    if (mdn_memcheck.log.way != MDN_TO_DESCRIPTOR)
        mdn_text_line(log, "Parent PID: %d", log->parent_id);
    blank_line(log);
    free(command);
}

static const char *shown_path(const char *path)
{
    const struct mdn_words *prefixes = &mdn_memcheck.path_prefixes;
    for (size_t i = 0; i < prefixes->count; i++) {
        const char *found = strstr(path, prefixes->at[i]);
        if (found && *prefixes->at[i])
            return found + strlen(prefixes->at[i]);
    }
    return prefixes->count ? path : basename(path);
}

/* The address is the one within the module, which addr2line takes. */
static void put_stack(struct mdn_log *log, const struct mdn_backtrace *stack)
{
    for (size_t i = 0, count = stack ? mdn_memcheck_frame_count(stack) : 0; i < count; i++) {
        const struct mdn_named_frame *frame = &stack->at[i];
        const char *name = mdn_memcheck_frame_name(frame, false);
        char *place = frame->file ? mdn_cli_format(" (%s:%u)", shown_path(frame->file), frame->line)
                      : frame->module ? mdn_cli_format(" (in %s)", frame->module)
                                      : NULL;
        mdn_text_line(log, "   %s 0x%" PRIX64 ": %s%s", i ? "by" : "at", frame->offset,
                      name ? name : "???", place ? place : "");
        free(place);
    }
}

static void put_error(struct mdn_log *log, const struct mdn_memcheck_error *error)
{
    const char *markers = mdn_memcheck.error_markers,
               *comma = markers ? strchr(markers, ',') : NULL;
    if (comma && comma > markers)
        mdn_text_line(log, "%.*s", (int)(comma - markers), markers);
    mdn_text_line(log, "%s", error->what);
    put_stack(log, error->stack);
    for (size_t i = 0; i < error->remark_count; i++) {
        mdn_text_line(log, " %s", error->remarks[i].text);
        put_stack(log, error->remarks[i].stack);
    }
    blank_line(log);
    if (comma && comma[1])
        mdn_text_line(log, "%s", comma + 1);
}

void mdn_text_error(struct mdn_log *log, const struct mdn_memcheck_error *error)
{
    put_error(log, error);
    if (mdn_memcheck.generates_rules) {
        char *rule = mdn_memcheck_rule(error);
        fputs(rule, log->text->stream);
        free(rule);
    }
}

void mdn_text_death(struct mdn_log *log, const struct mdn_death *death)
{
    const struct mdn_record *record = &death->record;
    blank_line(log);
    mdn_text_line(log, "Process terminating with default action of signal %d (%s)", record->signal,
                  mdn_describe_signal(record->signal));
    if (record->signal == SIGSEGV && record->has_address)
        mdn_text_line(log, " Access not within mapped region at address 0x%" PRIX64,
                      record->address);
    put_stack(log, &death->stack);
    if (death->advice)
        mdn_text_line(log, " %s --alignment=16 rules that out.", death->advice);
    /* cargo-valgrind knows a stack overflow by the second of these lines. */
    if (record->type == MDN_RECORD_STACK_OVERFLOW) {
        mdn_text_line(log, " The stack ran out. You can try to increase the size of the");
        mdn_text_line(log, " main thread stack using the --main-stacksize= flag.");
    }
}

void mdn_text_descriptor(struct mdn_log *log, struct mdn_descriptor descriptor, bool is_inherited,
                         const struct mdn_backtrace *origin)
{
    if (descriptor.family)
        mdn_text_line(log, "Open %s socket %d: <unknown>", descriptor.family, descriptor.number);
    else
        mdn_text_line(log, "Open file descriptor %d: %s", descriptor.number, descriptor.target);
    if (is_inherited)
        mdn_text_line(log, "   <inherited from parent>");
    put_stack(log, origin);
    blank_line(log);
}

void mdn_text_heap_summary(struct mdn_log *log, struct mdn_amount in_use)
{
    const struct mdn_record *totals = &log->process->totals;
    blank_line(log);
    mdn_text_line(log, "HEAP SUMMARY:");
    mdn_text_line(log, "    in use at exit: %s bytes in %s blocks", NUMBER(in_use.bytes),
                  NUMBER(in_use.blocks));
    mdn_text_line(log, "  total heap usage: %s allocs, %s frees, %s bytes allocated",
                  NUMBER(totals->blocks), NUMBER(mdn_excess(totals->blocks, in_use.blocks)),
                  NUMBER(totals->bytes));
    blank_line(log);
}

static void put_amount(struct mdn_log *log, const char *label, struct mdn_amount amount)
{
    mdn_text_line(log, "%18s: %s bytes in %s blocks", label, NUMBER(amount.bytes),
                  NUMBER(amount.blocks));
}

void mdn_text_leak_summary(struct mdn_log *log, const struct mdn_losses *losses)
{
    if (!losses->in_use.blocks) {
        mdn_text_line(log, "All heap blocks were freed -- no leaks are possible");
        blank_line(log);
        return;
    }
    mdn_text_line(log, "LEAK SUMMARY:");
    for (enum mdn_leak_kind kind = 0; kind < MDN_LEAK_KINDS; kind++)
        put_amount(log, mdn_memcheck_leak_words(kind), losses->by_kind[kind]);
    put_amount(log, "suppressed", losses->suppressed);
    if (mdn_memcheck.leak_check == MDN_LEAK_CHECK_SUMMARY) {
        if (losses->in_use.blocks > losses->suppressed.blocks)
            mdn_text_line(log, "Rerun with --leak-check=full to see details of leaked memory");
    } else if (losses->by_kind[MDN_LEAK_REACHABLE].blocks &&
               !(mdn_memcheck.shown_leak_kinds >> MDN_LEAK_REACHABLE & 1)) {
        mdn_text_line(log, "Reachable blocks (those to which a pointer was found) are not shown.");
        mdn_text_line(log, "To see them, rerun with: --leak-check=full --show-leak-kinds=all");
    }
    blank_line(log);
}

static void put_error_list(struct mdn_log *log, const struct mdn_findings *findings,
                           size_t contexts)
{
    const struct mdn_process *process = log->process;
    for (size_t i = 0; i < process->errors.count; i++) {
        const struct mdn_finding *finding = &findings->found.at[process->errors.at[i]];
        struct mdn_memcheck_error error = mdn_memcheck_translate(finding);
        mdn_text_line(log, "%" PRIu64 " errors in context %zu of %zu:", finding->count, i + 1,
                      contexts);
        put_error(log, &error);
    }
    for (size_t i = 0; i < process->used_rules.count; i++) {
        struct mdn_rule_use use = process->used_rules.at[i];
        char *name = mdn_text_clean(mdn_cli_format("%s", use.rule->name), MDN_TEXT_FOR_TERMINAL);
        fprintf(log->text->stream, "--%d-- used_suppression: %6zu %s\n", process->pid, use.count,
                name);
        free(name);
    }
}

void mdn_text_error_summary(struct mdn_log *log, const struct mdn_findings *findings)
{
    const struct mdn_process *process = log->process;
    uint64_t errors = log->leak_errors, contexts = log->leak_errors + process->errors.count;
    for (size_t i = 0; i < process->errors.count; i++)
        errors += findings->found.at[process->errors.at[i]].count;
    if (mdn_memcheck.lists_errors)
        put_error_list(log, findings, contexts);
    else
        mdn_text_line(log, "For lists of detected and suppressed errors, rerun with: -s");
    mdn_text_line(log,
                  "ERROR SUMMARY: %" PRIu64 " errors from %" PRIu64
                  " contexts (suppressed: %zu from %zu)",
                  errors, contexts, process->suppressed_errors, process->suppressed_contexts);
}
