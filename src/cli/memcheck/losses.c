#include "cli/memcheck/losses.h"

#include "cli/memcheck/options.h"

static bool is_among(const struct mdn_loss *loss, unsigned kinds)
{
    return mdn_memcheck.leak_check == MDN_LEAK_CHECK_FULL && kinds >> loss->leak.leak_kind & 1;
}

bool mdn_loss_is_shown(const struct mdn_loss *loss)
{
    return is_among(loss, mdn_memcheck.shown_leak_kinds);
}

bool mdn_loss_is_error(const struct mdn_loss *loss)
{
    return is_among(loss, mdn_memcheck.failing_leak_kinds);
}

/* MDN_LEAK_KINDS for a record of something else. */
static enum mdn_leak_kind kind_of(const struct mdn_record *record)
{
    switch (record->type) {
    case MDN_RECORD_LOST:
        return MDN_LEAK_DEFINITE;
    case MDN_RECORD_LOST_INDIRECTLY:
        return MDN_LEAK_INDIRECT;
    case MDN_RECORD_POSSIBLY_LOST:
        return MDN_LEAK_POSSIBLE;
    case MDN_RECORD_HELD_BY_STACK:
    case MDN_RECORD_REACHABLE:
        return MDN_LEAK_REACHABLE;
    default:
        return MDN_LEAK_KINDS;
    }
}

/* Naming frames is most of the work, and most runs show few of their blocks. */
static struct mdn_loss begin_loss(const struct mdn_findings *findings,
                                  const struct mdn_message *message,
                                  const struct mdn_sent_record *sent, enum mdn_leak_kind kind)
{
    struct mdn_loss loss = {.leak.leak_kind = kind};
    bool is_counted =
        mdn_memcheck.verbosity > 0 || mdn_memcheck.writes_xml || mdn_loss_is_error(&loss);
    if (!mdn_loss_is_shown(&loss) && !(is_counted && findings->suppressions.rules))
        return loss;
    loss.leak = mdn_finding_begin(findings, MDN_KIND_LEAK, message, sent);
    loss.leak.leak_kind = kind;
    loss.rule = mdn_suppressions_match(&findings->suppressions, &loss.leak);
    return loss;
}

static uint64_t hash_of(const struct mdn_sent_stack *stack)
{
    uint64_t hash = 0;
    for (size_t i = 0;
         i < mdn_min(stack->count, mdn_min(mdn_memcheck.frames, mdn_memcheck.leak_frames)); i++)
        hash = mdn_hash_pair(hash, stack->frames[i].bits);
    return hash;
}

static int compare_losses(const void *left, const void *right)
{
    const struct mdn_loss *a = left, *b = right;
    uint64_t a_bytes = a->leak.bytes + a->leak.indirect_bytes,
             b_bytes = b->leak.bytes + b->leak.indirect_bytes;
    if (a_bytes != b_bytes)
        return a_bytes < b_bytes ? -1 : 1;
    return (a->arrival > b->arrival) - (a->arrival < b->arrival);
}

static void add(struct mdn_amount *amount, const struct mdn_record *record)
{
    amount->bytes += record->bytes;
    amount->blocks += record->blocks;
}

struct mdn_losses mdn_losses_gather(const struct mdn_findings *findings,
                                    const struct mdn_message *message)
{
    struct mdn_losses losses = {0};
    struct mdn_index places = {0}; /* plus 1 */
    size_t leader = 0;
    for (size_t i = 0; i < message->records.count; i++) {
        const struct mdn_sent_record *sent = &message->records.at[i];
        enum mdn_leak_kind kind = kind_of(&sent->record);
        if (kind == MDN_LEAK_KINDS)
            continue;
        struct mdn_loss loss = begin_loss(findings, message, sent, kind);
        loss.arrival = i;
        uint64_t *place = mdn_index_put(&places, hash_of(&sent->stacks[MDN_ALLOCATION_STACK]),
                                        (uintptr_t)loss.rule + kind);
        if (*place)
            mdn_finding_drop(&loss.leak);
        else
            *place = mdn_list_push(&losses.records, loss) + 1;
        losses.records.at[*place - 1].leak.bytes += sent->record.bytes;
        losses.records.at[*place - 1].leak.blocks += sent->record.blocks;
        if (kind == MDN_LEAK_DEFINITE)
            leader = *place;
        else if (kind == MDN_LEAK_INDIRECT && leader)
            losses.records.at[leader - 1].leak.indirect_bytes += sent->record.bytes;
        add(loss.rule ? &losses.suppressed : &losses.by_kind[kind], &sent->record);
        add(&losses.in_use, &sent->record);
    }
    free(places.entries);
    if (losses.records.count)
        qsort(losses.records.at, losses.records.count, sizeof *losses.records.at, compare_losses);
    return losses;
}

void mdn_losses_release(struct mdn_losses *losses)
{
    for (size_t i = 0; i < losses->records.count; i++)
        mdn_finding_drop(&losses->records.at[i].leak);
    free(losses->records.at);
}
