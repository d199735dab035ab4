/* Findings as the JSON that the manual describes. A key whose value is not known is left out. */
#include <inttypes.h>

#include "cli/common/text.h"
#include "cli/reports/findings.h"

enum { FORMAT_VERSION = 1 };

static void set_number(json_t *object, const char *key, uint64_t number)
{
    json_object_set_new(object, key, json_integer((json_int_t)number));
}

static json_t *hexadecimal(uint64_t number)
{
    return json_sprintf("0x%" PRIx64, number);
}

static json_t *frames_json(const struct mdn_backtrace *stack)
{
    json_t *frames = json_array();
    const char **quotes = mdn_quote_source(stack);
    for (size_t i = 0; i < stack->count; i++) {
        const struct mdn_named_frame *frame = &stack->at[i];
        json_array_append_new(
            frames, json_pack("{s:s*, s:s*, s:s*, s:o*, s:b, s:s*, s:o, s:s*}", "function",
                              frame->full_name, "symbol", frame->symbol, "file", frame->file,
                              "line", frame->file ? json_integer(frame->line) : NULL, "inlined",
                              frame->is_inlined, "module", frame->module, "offset",
                              hexadecimal(frame->offset), "source", quotes[i]));
    }
    free(quotes);
    return frames;
}

static void set_stacks(json_t *object, const struct mdn_backtrace stacks[MDN_STACK_ROLES])
{
    static const char *const keys[] = {[MDN_ACCESS_STACK] = "access",
                                       [MDN_ALLOCATION_STACK] = "allocation",
                                       [MDN_FREE_STACK] = "free"};
    json_t *by_role = json_object();
    for (size_t role = 0; role < MDN_STACK_ROLES; role++)
        if (stacks[role].is_known)
            json_object_set_new(by_role, keys[role], frames_json(&stacks[role]));
    json_object_set_new(object, "stacks", by_role);
}

static json_t *with_group(json_t *object, struct mdn_block_group group)
{
    set_number(object, "bytes", group.bytes);
    set_number(object, "blocks", group.blocks);
    set_stacks(object,
               (struct mdn_backtrace[MDN_STACK_ROLES]){[MDN_ALLOCATION_STACK] = group.allocation});
    return object;
}

static void add_leak(json_t *object, const struct mdn_finding *leak)
{
    with_group(object, (struct mdn_block_group){leak->bytes, leak->blocks,
                                                leak->stacks[MDN_ALLOCATION_STACK]});
    json_t *indirect = json_array();
    for (size_t i = 0; i < leak->indirect.count; i++)
        json_array_append_new(indirect, with_group(json_object(), leak->indirect.at[i]));
    json_object_set_new(object, "indirect", indirect);
    set_number(object, "indirect_bytes", leak->indirect_bytes);
    set_number(object, "indirect_blocks", leak->indirect_blocks);
}

static void add_error(json_t *object, const struct mdn_finding *error)
{
    const struct mdn_record *record = &error->record;
    json_object_set_new(object, "fatal", json_boolean(record->is_fatal));
    set_number(object, "count", error->count);
    if (error->access)
        json_object_set_new(object, "access", json_string(error->access));
    if (error->access_bytes)
        set_number(object, "access_bytes", error->access_bytes);
    if (error->variable)
        json_object_set_new(object, "variable", json_string(error->variable));
    if (record->region)
        json_object_set_new(object, "storage",
                            json_string(record->region == MDN_REGION_STACK ? "local" : "global"));
    if (record->has_address)
        json_object_set_new(object, "address", hexadecimal(record->address));
    if (record->has_block) {
        set_number(object, "offset", record->address - record->block_start);
        json_object_set_new(object, "block",
                            json_pack("{s:o, s:I, s:b}", "address",
                                      hexadecimal(record->block_start), "bytes",
                                      (json_int_t)record->bytes, "freed", record->block_is_freed));
    }
    set_stacks(object, error->stacks);
}

static json_t *heading(const char *kind, const char *description, const char *program, int pid)
{
    return json_pack("{s:s*, s:s, s:s, s:i}", "kind", kind, "description", description, "program",
                     program, "pid", pid);
}

static json_t *deaths_json(const struct mdn_findings *findings)
{
    json_t *deaths = json_array();
    for (size_t i = 0; i < findings->deaths.count; i++) {
        const struct mdn_death *death = &findings->deaths.at[i];
        json_array_append_new(deaths, json_pack("{s:s, s:s, s:i, s:o}", "signal",
                                                mdn_describe_signal(death->record.signal),
                                                "program", death->program, "pid", death->pid,
                                                "stack", frames_json(&death->stack)));
    }
    return deaths;
}

static json_t *summary_json(const struct mdn_findings *findings)
{
    json_t *summary = json_object();
    set_number(summary, "processes", findings->processes);
    set_number(summary, "blocks", findings->blocks);
    set_number(summary, "guarded_blocks", findings->guarded_blocks);
    set_number(summary, "misaligned_blocks", findings->misaligned_blocks);
    set_number(summary, "suppressed", findings->suppressed);
    set_number(summary, "processes_not_searched", findings->unsearched);
    set_number(summary, "processes_unfinished", mdn_gaps_count_unfinished(findings));
    set_number(summary, "reports_lost", findings->lost_reports);
    json_object_set_new(summary, "still_running", json_boolean(findings->has_survivors));
    return summary;
}

static void *allocate_or_fail(size_t bytes)
{
    return mdn_needed(malloc(bytes));
}

void mdn_write_findings_json(FILE *stream, const struct mdn_findings *findings)
{
    json_set_alloc_funcs(allocate_or_fail, free);
    json_t *found = json_array(), *held = json_array();
    for (size_t i = 0; i < findings->found.count; i++) {
        const struct mdn_finding *finding = &findings->found.at[i];
        json_t *object = heading(mdn_kinds[finding->kind].ours, finding->description,
                                 finding->program, finding->pid);
        (finding->kind == MDN_KIND_LEAK ? add_leak : add_error)(object, finding);
        json_array_append_new(found, object);
    }
    for (size_t i = 0; i < findings->held_by_stack.count; i++) {
        const struct mdn_held_blocks *blocks = &findings->held_by_stack.at[i];
        for (size_t j = 0; j < blocks->groups.count; j++)
            json_array_append_new(held, with_group(heading(NULL, "held only by a stack",
                                                           blocks->program, blocks->pid),
                                                   blocks->groups.at[j]));
    }
    json_t *document = json_pack("{s:i, s:o, s:o, s:o, s:o}", "version", FORMAT_VERSION, "findings",
                                 found, "held_by_stack", held, "deaths", deaths_json(findings),
                                 "summary", summary_json(findings));
    json_dumpf(document, stream, JSON_INDENT(1));
    fputc('\n', stream);
    json_decref(document);
}
