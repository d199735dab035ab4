/* Leaks as `midden check` reports them: each with what hangs off it. */
#include "cli/analysis/findings/findings.h"
#include "cli/common/text.h"

/* Blocks of any of the three sorts are suppressed as a leak would be. False if they are. */
static bool name_blocks(const struct mdn_findings *findings, const struct mdn_message *message,
                        const struct mdn_sent_record *sent, struct mdn_finding *leak)
{
    *leak = mdn_finding_begin(findings, MDN_KIND_LEAK, message, sent);
    leak->bytes = sent->record.bytes;
    leak->blocks = sent->record.blocks;
    bool is_suppressed = mdn_suppressions_match(&findings->suppressions, leak);
    if (is_suppressed)
        mdn_finding_drop(leak);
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

static bool has_leaks(const struct mdn_message *message)
{
    for (size_t i = 0; i < message->records.count; i++)
        if (message->records.at[i].record.type == MDN_RECORD_LOST)
            return true;
    return false;
}

void mdn_findings_take_leaks(struct mdn_findings *findings, const struct mdn_news *news)
{
    const struct mdn_message *message = news->message;
    if (mdn_process_serves_script(findings, news->process)) {
        findings->excused_tools += has_leaks(message);
        return;
    }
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
        leaks.at[i].description = mdn_text_intern_and_free(mdn_describe_leak(&leaks.at[i]));
        mdn_list_push(&findings->found, leaks.at[i]);
    }
    free(leaks.at);
    if (!held.groups.count)
        return;
    sort_groups(&held.groups);
    mdn_list_push(&findings->held_by_stack, held);
}
