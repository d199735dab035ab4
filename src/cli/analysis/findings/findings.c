#include "cli/analysis/findings/findings.h"

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

#include "cli/command.h"
#include "cli/common/text.h"

/* What `contexts` holds. An error that was kept has its place in `found` added to the last. */
enum { CONTEXT_NEW, CONTEXT_SUPPRESSED, CONTEXT_FOUND };

static void hide_wrappers(struct mdn_backtrace *stack)
{
    size_t kept = 0;
    for (size_t i = 0; i < stack->count; i++)
        if (i == 0 || !(stack->at[i].roles & MDN_ROLE_TOOL))
            stack->at[kept++] = stack->at[i];
    stack->count = kept;
}

struct mdn_finding mdn_finding_begin(const struct mdn_findings *findings, enum mdn_kind kind,
                                     const struct mdn_message *message,
                                     const struct mdn_sent_record *sent)
{
    struct mdn_finding finding = {kind, .program = mdn_text_intern(message->greeting.program),
                                  .pid = message->greeting.process_id, .count = 1};
    for (size_t role = 0; role < MDN_STACK_ROLES; role++) {
        finding.stacks[role] = mdn_frames_name(findings->symbols, message, sent->stacks[role]);
        if (findings->hides_wrappers)
            hide_wrappers(&finding.stacks[role]);
    }
    return finding;
}

void mdn_finding_drop(struct mdn_finding *finding)
{
    for (size_t role = 0; role < MDN_STACK_ROLES; role++)
        free(finding->stacks[role].at);
}

static uint64_t access_bytes_of(const struct mdn_findings *findings,
                                const struct mdn_message *message,
                                const struct mdn_sent_record *sent)
{
    const struct mdn_record *record = &sent->record;
    const struct mdn_sent_stack *stack = &sent->stacks[MDN_ACCESS_STACK];
    bool is_fault = record->type == MDN_RECORD_FAULT || record->type == MDN_RECORD_WILD_ACCESS ||
                    (record->type == MDN_RECORD_FREED_POINTER && !record->is_free);
    uint32_t number = stack->count ? mdn_frame_module(stack->frames[0]) : 0;
    if (record->access_bytes || !is_fault || record->action == MDN_FAULT_JUMP || !number ||
        number > message->greeting.module_count)
        return mdn_min(record->access_bytes, INT64_MAX);
    struct mdn_module module = message->modules[number];
    return mdn_symbols_access_bytes(findings->symbols, module.path, module.build_id,
                                    mdn_frame_offset(stack->frames[0]));
}

static void add_details(const struct mdn_findings *findings, struct mdn_finding *error,
                        const struct mdn_sent_record *sent)
{
    static const char *const actions[] = {NULL, "read", "write", "call", "return"};
    const struct mdn_record *record = &sent->record;
    const struct mdn_backtrace *access = &error->stacks[MDN_ACCESS_STACK];
    error->description = mdn_text_intern_and_free(mdn_record_describe(
        record, access->count ? access->at[0].function : NULL, *sent->text ? sent->text : NULL));
    error->variable = mdn_variable_name(sent->text);
    error->advice = mdn_record_advice(record, &findings->options);
    error->access = record->is_free ? "free" : actions[record->action % MDN_COUNT(actions)];
    error->record = *record;
    mdn_variable_point_to_declaration(error);
}

static void put_identity(FILE *stream, const struct mdn_backtrace *stack, size_t most_frames,
                         bool goes_by_lines)
{
    fprintf(stream, "%d:", stack->is_known);
    for (size_t i = 0, count = mdn_backtrace_count_within(stack, most_frames); i < count; i++) {
        const struct mdn_named_frame *frame = &stack->at[i];
        if (frame->roles & MDN_ROLE_TOOL)
            fprintf(stream, "%p,", (const void *)frame->function);
        else if (goes_by_lines && frame->file)
            fprintf(stream, "%p:%u,", (const void *)frame->file, frame->line);
        else
            fprintf(stream, "%p+%" PRIx64 ",", (const void *)frame->module, frame->offset);
    }
}

/* Errors of one process and kind with the same stacks are one finding. */
static uint64_t *context_of(struct mdn_findings *findings, const struct mdn_process *process,
                            const struct mdn_finding *error, const struct mdn_record *record)
{
    char *identity;
    size_t length;
    FILE *stream = mdn_needed(open_memstream(&identity, &length));
    fprintf(stream, "%d", error->kind);
    if (findings->telling_frames) {
        /* Damage that was found later has no stack of its own, and goes by its block's. */
        bool has_access = error->stacks[MDN_ACCESS_STACK].is_known;
        fprintf(stream, " %d ", record->action);
        put_identity(stream, &error->stacks[has_access ? MDN_ACCESS_STACK : MDN_ALLOCATION_STACK],
                     findings->telling_frames, false);
    } else {
        /* A compiler may make several instructions of one access, as by unrolling a loop. */
        for (size_t role = 0; role < MDN_STACK_ROLES; role++)
            put_identity(stream, &error->stacks[role], SIZE_MAX,
                         role == MDN_ACCESS_STACK && record->type == MDN_RECORD_FAULT);
    }
    if (fclose(stream) != 0)
        mdn_out_of_memory();
    return mdn_index_put(&findings->contexts, (uintptr_t)mdn_text_intern_and_free(identity),
                         (uintptr_t)process);
}

static void keep_error(struct mdn_findings *findings, struct mdn_news *news,
                       struct mdn_finding error)
{
    size_t place = mdn_list_push(&findings->found, error);
    mdn_list_push(&news->process->errors, place);
    findings->listener.on_error(news, &findings->found.at[place]);
}

/* Whether it was a new finding. */
static bool take_error(struct mdn_findings *findings, struct mdn_news *news,
                       const struct mdn_sent_record *sent)
{
    struct mdn_process *process = news->process;
    const struct mdn_record *record = &sent->record;
    enum mdn_kind kind = mdn_record_kind(record);
    if (findings->ignored_kinds >> kind & 1) {
        news->reply.verdict = MDN_VERDICT_SUPPRESSED;
        return false;
    }
    struct mdn_finding error = mdn_finding_begin(findings, kind, news->message, sent);
    uint64_t *context = context_of(findings, process, &error, record),
             times = mdn_max(record->repeats, 1);
    if (*context == CONTEXT_NEW) {
        const struct mdn_rule *rule = mdn_suppressions_match(&findings->suppressions, &error);
        *context = rule ? CONTEXT_SUPPRESSED : CONTEXT_FOUND + findings->found.count;
        if (!rule) {
            error.count = times;
            error.access_bytes = access_bytes_of(findings, news->message, sent);
            add_details(findings, &error, sent);
            keep_error(findings, news, error);
            return true;
        }
        mdn_process_note_suppression(process, rule);
        process->suppressed_contexts++;
        findings->suppressed++;
    }
    mdn_finding_drop(&error);
    if (*context == CONTEXT_SUPPRESSED) {
        news->reply.verdict = MDN_VERDICT_SUPPRESSED;
        process->suppressed_errors += times;
    } else {
        struct mdn_finding *first = &findings->found.at[*context - CONTEXT_FOUND];
        first->count += times;
        first->record.is_fatal |= record->is_fatal;
    }
    return false;
}

/* An abort is the program's own affair, unless it came from a fortified call. */
static bool take_fortified_abort(struct mdn_findings *findings, struct mdn_news *news,
                                 struct mdn_sent_record sent)
{
    enum { MOST_ABORTING_FRAMES = 8 };
    struct mdn_sent_stack *stack = &sent.stacks[MDN_ACCESS_STACK];
    bool is_fortified = false;
    for (size_t i = 0; !is_fortified && stack->count && i < MOST_ABORTING_FRAMES; i++) {
        struct mdn_backtrace top = mdn_frames_name(findings->symbols, news->message,
                                                   (struct mdn_sent_stack){1, stack->frames++});
        stack->count--;
        is_fortified = top.count && top.at[0].function == mdn_text_intern("__chk_fail");
        free(top.at);
    }
    sent.record.type = MDN_RECORD_FORTIFIED;
    return is_fortified && take_error(findings, news, &sent);
}

static void take_death(struct mdn_findings *findings, struct mdn_news *news,
                       const struct mdn_sent_record *sent, bool is_finding)
{
    struct mdn_death death = {news->process->program, news->process->pid, sent->record,
                              .advice = mdn_record_advice(&sent->record, &findings->options),
                              .is_finding = is_finding};
    /* Naming a stack can take a tenth of a second, and shells end their pipelines this way. */
    if (death.record.signal == SIGPIPE && news->process != findings->all_processes.at[0])
        return;
    death.stack = mdn_frames_name(findings->symbols, news->message, sent->stacks[MDN_ACCESS_STACK]);
    mdn_list_push(&findings->deaths, death);
    findings->listener.on_death(news, &death);
}

static void take_totals(struct mdn_findings *findings, struct mdn_news *news,
                        const struct mdn_record *totals)
{
    news->process->totals = *totals;
    news->process->has_ended = true;
    findings->processes++;
    findings->blocks += totals->blocks;
    findings->guarded_blocks += totals->guarded_blocks;
    findings->misaligned_blocks += totals->misaligned_blocks;
    mdn_gaps_note_modules(findings, news->message);
}

static void take_trace(struct mdn_findings *findings, struct mdn_news *news,
                       const struct mdn_sent_record *sent)
{
    struct mdn_backtrace stack =
        mdn_frames_name(findings->symbols, news->message, sent->stacks[MDN_ACCESS_STACK]);
    if (findings->listener.on_trace)
        findings->listener.on_trace(news, &stack);
    free(stack.at);
}

/* Whether it tells of the heap as a whole, which is for the listener to read. */
static bool take_record(struct mdn_findings *findings, struct mdn_news *news,
                        const struct mdn_sent_record *sent)
{
    const struct mdn_record *record = &sent->record;
    news->process->has_said_why |= record->is_fatal;
    switch (record->type) {
    case MDN_RECORD_STARTED:
        mdn_process_note_start(findings, news->process, sent);
        if (findings->listener.on_start)
            findings->listener.on_start(news);
        return false;
    case MDN_RECORD_RULES:
        mdn_suppressions_add_own(&findings->suppressions, news->process->program, sent->text);
        return false;
    case MDN_RECORD_TRACE:
        take_trace(findings, news, sent);
        return false;
    case MDN_RECORD_UNSEARCHED:
        findings->unsearched++;
        return false;
    case MDN_RECORD_TOTALS:
        take_totals(findings, news, record);
        return true;
    case MDN_RECORD_LOST:
    case MDN_RECORD_LOST_INDIRECTLY:
    case MDN_RECORD_HELD_BY_STACK:
    case MDN_RECORD_POSSIBLY_LOST:
    case MDN_RECORD_REACHABLE:
    case MDN_RECORD_DESCRIPTOR:
        return true;
    }
    bool is_finding = record->type == MDN_RECORD_SIGNALLED
                          ? record->signal == SIGABRT && take_fortified_abort(findings, news, *sent)
                          : take_error(findings, news, sent);
    if (record->signal && !record->repeats &&
        (record->is_fatal || record->type == MDN_RECORD_SIGNALLED))
        take_death(findings, news, sent, is_finding);
    return false;
}

struct mdn_reply mdn_findings_take(struct mdn_findings *findings, const struct mdn_message *message)
{
    struct mdn_news news = {mdn_process_of(findings, message), message, {0}};
    bool tells_of_heap = false;
    findings->builds |= 1U << message->greeting.build % MDN_BUILDS;
    for (size_t i = 0; i < message->records.count; i++)
        tells_of_heap |= take_record(findings, &news, &message->records.at[i]);
    if (tells_of_heap)
        findings->listener.on_heap(&news);
    return news.reply;
}

void mdn_findings_note_death(struct mdn_findings *findings, int signal)
{
    struct mdn_process *process =
        findings->all_processes.count ? findings->all_processes.at[0] : NULL;
    if (!process || process->has_said_why || (signal != SIGSEGV && signal != SIGBUS))
        return;
    char *description = mdn_cli_format("The program died of %s where no handler could run: it had "
                                       "the signal blocked, or had no stack left.",
                                       mdn_describe_signal(signal));
    keep_error(findings, &(struct mdn_news){.process = process},
               (struct mdn_finding){MDN_KIND_BAD_POINTER, mdn_text_intern_and_free(description),
                                    process->program, process->pid, .count = 1,
                                    .record = {MDN_RECORD_WILD_ACCESS, .is_fatal = true}});
}
