#include "cli/check/findings.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/command.h"
#include "cli/common/json.h"
#include "cli/common/memory.h"

enum { FORMAT_VERSION = 1 };

static void *allocate_or_fail(size_t bytes)
{
    return mdn_needed(malloc(bytes));
}

void mdn_findings_start(struct mdn_findings *findings)
{
    json_set_alloc_funcs(allocate_or_fail, free);
    findings->symbols = mdn_symbols_create();
    findings->found = json_array();
    findings->held_by_stack = json_array();
    findings->verdicts = json_object();
    findings->explained = json_object();
}

static void set_number(json_t *object, const char *key, uint64_t number)
{
    json_object_set_new(object, key, json_integer((json_int_t)number));
}

static void set_description(json_t *finding, char *text)
{
    json_object_set_new(finding, "description", mdn_json_text(text));
    free(text);
}

static json_t *address_text(uint64_t address)
{
    return json_sprintf("0x%" PRIx64, address);
}

static json_t *begin_finding(const char *kind, const char *program, pid_t pid)
{
    return json_pack("{s:s*, s:s, s:o, s:i}", "kind", kind, "description", "", "program",
                     mdn_json_text(program), "pid", pid);
}

static json_t *stacks_of(struct mdn_findings *findings, const struct mdn_message *message,
                         const struct mdn_sent_record *sent)
{
    static const char *const roles[] = {"access", "allocation", "free"};
    json_t *stacks = json_object();
    for (size_t role = 0; role < MDN_STACK_ROLES; role++)
        if (sent->record.stacks[role])
            json_object_set_new(stacks, roles[role],
                                mdn_frames_name(findings->symbols, message, sent->frames[role],
                                                sent->record.stacks[role]));
    return stacks;
}

static json_t *error_finding(struct mdn_findings *findings, const struct mdn_message *message,
                             const struct mdn_sent_record *sent)
{
    static const char *const actions[] = {NULL, "read", "write", "call", "return"};
    const struct mdn_record *record = &sent->record;
    json_t *finding =
        begin_finding(mdn_record_kind(record), message->greeting.program, message->pid);
    json_object_set_new(finding, "fatal", json_boolean(record->is_fatal));
    json_object_set_new(
        finding, "access",
        json_string(record->is_free ? "free" : actions[record->action % MDN_COUNT(actions)]));
    if (record->access_bytes)
        set_number(finding, "access_bytes", mdn_min(record->access_bytes, INT64_MAX));
    if (record->has_address)
        json_object_set_new(finding, "address", address_text(record->address));
    if (record->has_block) {
        set_number(finding, "offset", record->address - record->block_start);
        json_object_set_new(finding, "block",
                            json_pack("{s:o, s:I, s:b}", "address",
                                      address_text(record->block_start), "bytes",
                                      (json_int_t)record->bytes, "freed", record->block_is_freed));
    }
    json_object_set_new(finding, "stacks", stacks_of(findings, message, sent));
    const json_t *called = json_array_get(mdn_finding_stack(finding, "access"), 0);
    set_description(finding, mdn_record_describe(record, mdn_json_get_text(called, "function")));
    return finding;
}

/* Takes the finding. */
static void keep(struct mdn_findings *findings, json_t *finding)
{
    mdn_print_finding(finding);
    json_array_append_new(findings->found, finding);
}

static enum mdn_verdict take_error(struct mdn_findings *findings, const struct mdn_message *message,
                                   const struct mdn_sent_record *sent)
{
    json_t *finding = error_finding(findings, message, sent);
    json_t *identity = json_pack("[i, O, O]", message->pid, json_object_get(finding, "kind"),
                                 json_object_get(finding, "stacks"));
    char *key = json_dumps(identity, JSON_COMPACT);
    json_t *suppressed = json_object_get(findings->verdicts, key);
    if (!suppressed) {
        suppressed = json_boolean(mdn_suppressions_match(&findings->suppressions, finding));
        json_object_set(findings->verdicts, key, suppressed);
        if (json_is_true(suppressed))
            findings->suppressed++;
        else
            keep(findings, json_incref(finding));
    }
    free(key);
    json_decref(identity);
    json_decref(finding);
    return json_is_true(suppressed) ? MDN_VERDICT_SUPPRESSED : MDN_VERDICT_REPORTED;
}

/* An abort is the program's own affair, unless it came from a fortified call. */
static void take_death(struct mdn_findings *findings, const struct mdn_message *message,
                       struct mdn_sent_record sent)
{
    enum { MOST_ABORTING_FRAMES = 8 };
    uint32_t *count = &sent.record.stacks[MDN_ACCESS_STACK];
    for (size_t i = 0; *count && i < MOST_ABORTING_FRAMES; i++) {
        mdn_frame frame = *sent.frames[MDN_ACCESS_STACK]++;
        --*count;
        if (mdn_frame_is_in(findings->symbols, message, frame, "__chk_fail")) {
            sent.record.type = MDN_RECORD_FORTIFIED;
            take_error(findings, message, &sent);
            return;
        }
    }
}

static uint64_t weight_of(const json_t *group)
{
    return mdn_json_get_number(group, "bytes") + mdn_json_get_number(group, "indirect_bytes");
}

static int compare_weights(const void *left, const void *right)
{
    uint64_t a = weight_of(*(json_t *const *)left), b = weight_of(*(json_t *const *)right);
    return (a < b) - (a > b);
}

static void sort_largest_first(json_t *groups)
{
    size_t count = json_array_size(groups);
    json_t **sorted = mdn_zeroed(count, sizeof(json_t *));
    for (size_t i = 0; i < count; i++)
        sorted[i] = json_incref(json_array_get(groups, i));
    qsort(sorted, count, sizeof(json_t *), compare_weights);
    for (size_t i = 0; i < count; i++)
        json_array_set_new(groups, i, sorted[i]);
    free(sorted);
}

/* Adds a group of blocks to a list, and returns it; or NULL if it is suppressed. */
static json_t *add_group(struct mdn_findings *findings, const struct mdn_message *message,
                         const struct mdn_sent_record *sent, json_t *list)
{
    const struct mdn_record *record = &sent->record;
    json_t *group = record->type == MDN_RECORD_LOST_INDIRECTLY
                        ? json_object()
                        : begin_finding(record->type == MDN_RECORD_LOST ? "leak" : NULL,
                                        message->greeting.program, message->pid);
    set_number(group, "bytes", record->bytes);
    set_number(group, "blocks", record->blocks);
    json_object_set_new(group, "stacks", stacks_of(findings, message, sent));
    if (mdn_suppressions_match(&findings->suppressions, group)) {
        findings->suppressed += record->type == MDN_RECORD_LOST;
        json_decref(group);
        return NULL;
    }
    if (record->type == MDN_RECORD_LOST)
        json_object_set_new(group, "indirect", json_array());
    if (record->type == MDN_RECORD_HELD_BY_STACK)
        json_object_set_new(group, "description", json_string("held only by a stack"));
    json_array_append_new(list, group);
    return group;
}

static void sum_up_leak(json_t *leak)
{
    json_t *indirect = json_object_get(leak, "indirect"), *group;
    uint64_t bytes = 0, blocks = 0;
    size_t index;
    json_array_foreach(indirect, index, group)
    {
        bytes += mdn_json_get_number(group, "bytes");
        blocks += mdn_json_get_number(group, "blocks");
    }
    sort_largest_first(indirect);
    set_number(leak, "indirect_bytes", bytes);
    set_number(leak, "indirect_blocks", blocks);
    uint64_t direct_blocks = mdn_json_get_number(leak, "blocks");
    char *direct = mdn_describe_amount(mdn_json_get_number(leak, "bytes"), direct_blocks);
    char *more = mdn_describe_amount(bytes, blocks);
    set_description(leak,
                    blocks ? mdn_cli_format("%s directly lost, and %s that only %s.", direct, more,
                                            direct_blocks == 1 ? "it leads to" : "they lead to")
                           : mdn_cli_format("%s directly lost.", direct));
    free(direct);
    free(more);
}

static void take_leaks(struct mdn_findings *findings, const struct mdn_message *message)
{
    json_t *leaks = json_array(), *held = json_array(), *leak = NULL;
    for (size_t i = 0; i < message->record_count; i++) {
        const struct mdn_sent_record *sent = &message->records[i];
        if (sent->record.type == MDN_RECORD_LOST)
            leak = add_group(findings, message, sent, leaks);
        else if (sent->record.type == MDN_RECORD_LOST_INDIRECTLY && leak)
            add_group(findings, message, sent, json_object_get(leak, "indirect"));
        else if (sent->record.type == MDN_RECORD_HELD_BY_STACK)
            add_group(findings, message, sent, held);
    }
    size_t index;
    json_array_foreach(leaks, index, leak) sum_up_leak(leak);
    sort_largest_first(leaks);
    json_array_foreach(leaks, index, leak) keep(findings, json_incref(leak));
    sort_largest_first(held);
    if (!findings->quiet && json_array_size(held))
        mdn_print_held_by_stack(held);
    json_array_extend(findings->held_by_stack, held);
    json_decref(leaks);
    json_decref(held);
}

struct pid_key {
    char text[16];
};

static struct pid_key key_of(pid_t pid)
{
    struct pid_key key;
    snprintf(key.text, sizeof key.text, "%d", pid);
    return key;
}

enum mdn_verdict mdn_findings_take(struct mdn_findings *findings, const struct mdn_message *message)
{
    enum mdn_verdict verdict = MDN_VERDICT_REPORTED;
    for (size_t i = 0; i < message->record_count; i++) {
        const struct mdn_record *record = &message->records[i].record;
        if (record->is_fatal)
            json_object_set(findings->explained, key_of(message->pid).text, json_true());
        if (record->type < MDN_RECORD_LOST) {
            verdict = take_error(findings, message, &message->records[i]);
        } else if (record->type == MDN_RECORD_SIGNALLED) {
            take_death(findings, message, message->records[i]);
        } else if (record->type == MDN_RECORD_UNSEARCHED) {
            findings->unsearched++;
        } else if (record->type == MDN_RECORD_TOTALS) {
            findings->processes++;
            findings->blocks += record->blocks;
            findings->guarded_blocks += record->guarded_blocks;
        }
    }
    take_leaks(findings, message);
    return verdict;
}

void mdn_findings_note_death(struct mdn_findings *findings, const char *program, pid_t pid,
                             int signal)
{
    if (json_object_get(findings->explained, key_of(pid).text))
        return;
    json_t *finding = begin_finding("bad-pointer", program, pid);
    set_description(finding,
                    mdn_cli_format("The program died of %s where no handler could run: it had "
                                   "the signal blocked, or had no stack left.",
                                   signal == SIGBUS ? "SIGBUS" : "SIGSEGV"));
    json_object_set_new(finding, "fatal", json_true());
    json_object_set_new(finding, "stacks", json_object());
    keep(findings, finding);
}

json_t *mdn_findings_document(const struct mdn_findings *findings)
{
    json_t *summary = json_object();
    set_number(summary, "processes", findings->processes);
    set_number(summary, "blocks", findings->blocks);
    set_number(summary, "guarded_blocks", findings->guarded_blocks);
    set_number(summary, "suppressed", findings->suppressed);
    set_number(summary, "processes_not_searched", findings->unsearched);
    set_number(summary, "reports_lost", findings->lost_reports);
    json_object_set_new(summary, "still_running", json_boolean(findings->has_survivors));
    return json_pack("{s:i, s:O, s:O, s:o}", "version", FORMAT_VERSION, "findings", findings->found,
                     "held_by_stack", findings->held_by_stack, "summary", summary);
}
