#include "cli/analysis/findings/findings.h"

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

#include "cli/command.h"
#include "cli/common/text.h"

static const char *intern_and_free(char *text)
{
    const char *interned = mdn_text_intern(text);
    free(text);
    return interned;
}

static struct mdn_finding begin_finding(const struct mdn_findings *findings, enum mdn_kind kind,
                                        const struct mdn_message *message,
                                        const struct mdn_sent_record *sent)
{
    struct mdn_finding finding = {kind, .program = mdn_text_intern(message->greeting.program),
                                  .pid = message->greeting.process_id};
    for (size_t role = 0; role < MDN_STACK_ROLES; role++)
        finding.stacks[role] = mdn_frames_name(findings->symbols, message, sent->stacks[role]);
    return finding;
}

static void drop(struct mdn_finding *finding)
{
    for (size_t role = 0; role < MDN_STACK_ROLES; role++)
        free(finding->stacks[role].at);
}

static void keep(struct mdn_findings *findings, struct mdn_finding finding)
{
    findings->on_finding(&finding);
    mdn_list_push(&findings->found, finding);
}

static void add_details(struct mdn_finding *error, const struct mdn_record *record)
{
    static const char *const actions[] = {NULL, "read", "write", "call", "return"};
    const struct mdn_backtrace *access = &error->stacks[MDN_ACCESS_STACK];
    error->description =
        intern_and_free(mdn_record_describe(record, access->count ? access->at[0].function : NULL));
    error->is_fatal = record->is_fatal;
    error->access = record->is_free ? "free" : actions[record->action % MDN_COUNT(actions)];
    error->access_bytes = mdn_min(record->access_bytes, INT64_MAX);
    error->has_address = record->has_address;
    error->address = record->address;
    error->has_block = record->has_block;
    error->block.address = record->block_start;
    error->block.bytes = record->bytes;
    error->block.is_freed = record->block_is_freed;
}

/* Errors of one process and kind with the same stacks are one finding. */
static uint64_t *verdict_for(struct mdn_findings *findings, const struct mdn_finding *error)
{
    char *identity;
    size_t length;
    FILE *stream = mdn_needed(open_memstream(&identity, &length));
    for (const struct mdn_backtrace *stack = error->stacks; stack < error->stacks + MDN_STACK_ROLES;
         stack++) {
        fprintf(stream, "%d:", stack->is_known);
        for (size_t i = 0; i < stack->count; i++)
            fprintf(stream, "%p+%" PRIx64 " %p,", (const void *)stack->at[i].module,
                    stack->at[i].offset, (const void *)stack->at[i].function);
    }
    if (fclose(stream) != 0)
        mdn_out_of_memory();
    return mdn_index_put(&findings->verdicts, (uintptr_t)intern_and_free(identity),
                         (uint64_t)error->pid << 32 | error->kind);
}

static enum mdn_verdict take_error(struct mdn_findings *findings, const struct mdn_message *message,
                                   const struct mdn_sent_record *sent)
{
    struct mdn_finding error =
        begin_finding(findings, mdn_record_kind(&sent->record), message, sent);
    uint64_t *known = verdict_for(findings, &error);
    if (*known) {
        drop(&error);
    } else if (mdn_suppressions_match(&findings->suppressions, &error)) {
        *known = MDN_VERDICT_SUPPRESSED + 1;
        findings->suppressed++;
        drop(&error);
    } else {
        *known = MDN_VERDICT_REPORTED + 1;
        add_details(&error, &sent->record);
        keep(findings, error);
    }
    return (enum mdn_verdict)(*known - 1);
}

/* An abort is the program's own affair, unless it came from a fortified call. */
static void take_death(struct mdn_findings *findings, const struct mdn_message *message,
                       struct mdn_sent_record sent)
{
    enum { MOST_ABORTING_FRAMES = 8 };
    struct mdn_sent_stack *stack = &sent.stacks[MDN_ACCESS_STACK];
    bool is_fortified = false;
    for (size_t i = 0; !is_fortified && stack->count && i < MOST_ABORTING_FRAMES; i++) {
        struct mdn_backtrace top = mdn_frames_name(findings->symbols, message,
                                                   (struct mdn_sent_stack){1, stack->frames++});
        stack->count--;
        is_fortified = top.count && top.at[0].function == mdn_text_intern("__chk_fail");
        free(top.at);
    }
    sent.record.type = MDN_RECORD_FORTIFIED;
    if (is_fortified)
        take_error(findings, message, &sent);
}

/* Blocks of any of the three sorts are suppressed as a leak would be. False if they are. */
static bool name_blocks(const struct mdn_findings *findings, const struct mdn_message *message,
                        const struct mdn_sent_record *sent, struct mdn_finding *leak)
{
    *leak = begin_finding(findings, MDN_KIND_LEAK, message, sent);
    leak->bytes = sent->record.bytes;
    leak->blocks = sent->record.blocks;
    bool is_suppressed = mdn_suppressions_match(&findings->suppressions, leak);
    if (is_suppressed)
        drop(leak);
    return !is_suppressed;
}

static struct mdn_block_group as_group(const struct mdn_finding *leak)
{
    return (struct mdn_block_group){leak->bytes, leak->blocks, leak->stacks[MDN_ALLOCATION_STACK]};
}

static int compare_groups(const void *left, const void *right)
{
    const struct mdn_block_group *a = left, *b = right;
    return (a->bytes < b->bytes) - (a->bytes > b->bytes);
}

static int compare_leaks(const void *left, const void *right)
{
    const struct mdn_finding *a = left, *b = right;
    uint64_t a_bytes = a->bytes + a->indirect_bytes, b_bytes = b->bytes + b->indirect_bytes;
    return (a_bytes < b_bytes) - (a_bytes > b_bytes);
}

static void sort_groups(struct mdn_block_groups *groups)
{
    if (groups->count)
        qsort(groups->at, groups->count, sizeof *groups->at, compare_groups);
}

static void take_leaks(struct mdn_findings *findings, const struct mdn_message *message)
{
    MDN_LIST(struct mdn_finding) leaks = {0};
    struct mdn_held_blocks held = {
        mdn_text_intern(message->greeting.program), message->greeting.process_id, {0}};
    struct mdn_finding named, *leader = NULL;
    for (size_t i = 0; i < message->records.count; i++) {
        const struct mdn_sent_record *sent = &message->records.at[i];
        if (sent->record.type == MDN_RECORD_LOST) {
            leader = NULL;
            if (name_blocks(findings, message, sent, &named)) {
                size_t position = mdn_list_push(&leaks, named);
                leader = &leaks.at[position];
            }
            findings->suppressed += !leader;
        } else if (sent->record.type == MDN_RECORD_LOST_INDIRECTLY && leader &&
                   name_blocks(findings, message, sent, &named)) {
            mdn_list_push(&leader->indirect, as_group(&named));
            leader->indirect_bytes += named.bytes;
            leader->indirect_blocks += named.blocks;
        } else if (sent->record.type == MDN_RECORD_HELD_BY_STACK &&
                   name_blocks(findings, message, sent, &named)) {
            mdn_list_push(&held.groups, as_group(&named));
        }
    }
    if (leaks.count)
        qsort(leaks.at, leaks.count, sizeof *leaks.at, compare_leaks);
    for (size_t i = 0; i < leaks.count; i++) {
        sort_groups(&leaks.at[i].indirect);
        leaks.at[i].description = intern_and_free(mdn_describe_leak(&leaks.at[i]));
        keep(findings, leaks.at[i]);
    }
    free(leaks.at);
    if (!held.groups.count)
        return;
    sort_groups(&held.groups);
    if (findings->on_held)
        findings->on_held(&held);
    mdn_list_push(&findings->held_by_stack, held);
}

enum mdn_verdict mdn_findings_take(struct mdn_findings *findings, const struct mdn_message *message)
{
    enum mdn_verdict verdict = MDN_VERDICT_REPORTED;
    for (size_t i = 0; i < message->records.count; i++) {
        const struct mdn_sent_record *sent = &message->records.at[i];
        if (sent->record.is_fatal)
            *mdn_index_put(&findings->explained, (uint64_t)message->greeting.process_id, 0) = true;
        switch (sent->record.type) {
        case MDN_RECORD_LOST:
        case MDN_RECORD_LOST_INDIRECTLY:
        case MDN_RECORD_HELD_BY_STACK:
        case MDN_RECORD_POSSIBLY_LOST:
        case MDN_RECORD_REACHABLE:
        case MDN_RECORD_STARTED:
        case MDN_RECORD_RULES:
        case MDN_RECORD_DESCRIPTOR:
        case MDN_RECORD_ABSURD_SIZE:
            break;
        case MDN_RECORD_SIGNALLED:
            take_death(findings, message, *sent);
            break;
        case MDN_RECORD_UNSEARCHED:
            findings->unsearched++;
            break;
        case MDN_RECORD_TOTALS:
            findings->processes++;
            findings->blocks += sent->record.blocks;
            findings->guarded_blocks += sent->record.guarded_blocks;
            break;
        default:
            verdict = take_error(findings, message, sent);
        }
    }
    take_leaks(findings, message);
    return verdict;
}

void mdn_findings_note_death(struct mdn_findings *findings, const char *program, int pid,
                             int signal)
{
    if (mdn_index_get(&findings->explained, (uint64_t)pid, 0))
        return;
    char *description = mdn_cli_format("The program died of %s where no handler could run: it had "
                                       "the signal blocked, or had no stack left.",
                                       signal == SIGBUS ? "SIGBUS" : "SIGSEGV");
    keep(findings, (struct mdn_finding){MDN_KIND_BAD_POINTER, intern_and_free(description),
                                        mdn_text_intern(program), pid, .is_fatal = true});
}
