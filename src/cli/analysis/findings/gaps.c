/* "No findings" is worth only as much as was looked at, so a report says what was not. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "cli/analysis/findings/findings.h"
#include "cli/common/text.h"
#include "cli/launch/pools.h"

void mdn_gaps_note_modules(struct mdn_findings *findings, const struct mdn_message *message)
{
    for (size_t i = 1; i <= message->greeting.module_count; i++)
        findings->pools |= mdn_pools_of_module(message->modules[i].path);
}

size_t mdn_gaps_count_unfinished(const struct mdn_findings *findings)
{
    size_t count = 0;
    for (size_t i = 0; i < findings->all_processes.count; i++)
        count += !findings->all_processes.at[i]->has_ended;
    return count;
}

static void put_count(FILE *stream, const char *before, uint64_t count, const char *one,
                      const char *many)
{
    if (count)
        fprintf(stream, ", %s%" PRIu64 " %s", before, count, count == 1 ? one : many);
}

static void put_unguarded(FILE *stream, const struct mdn_check_options *options,
                          uint64_t unguarded_blocks)
{
    if (options->bounds == MDN_BOUNDS_EXACT_BEFORE) {
        fputs(", reads past a block (--exact)", stream);
    } else {
        if (options->alignment > 1)
            fprintf(stream, ", reads up to %" PRIu64 " bytes past a block (--exact)",
                    options->alignment - 1);
        fputs(", reads before a block (--exact=before)", stream);
    }
    put_count(stream, "reads around ", unguarded_blocks, "unguarded block", "unguarded blocks");
}

char *mdn_gaps_describe(const struct mdn_findings *findings, uint64_t unguarded_blocks,
                        size_t unsearched_processes)
{
    const struct mdn_check_options *options = &findings->options;
    bool sees_bounds = findings->builds & 1U << MDN_BUILD_ADDRESS;
    bool sees_values = findings->builds & 1U << MDN_BUILD_UNINITIALIZED;
    char *text;
    size_t length;
    FILE *stream = mdn_needed(open_memstream(&text, &length));
    if (sees_bounds && sees_values)
        fputs("what each program's mode of midden cc leaves to the other", stream);
    else if (sees_bounds)
        fputs("uninitialised values (midden cc --uninitialized)", stream);
    else if (sees_values)
        fputs("the bounds of locals and globals (midden cc)", stream);
    else
        fputs("uninitialised values, locals and globals (midden cc)", stream);
    if (sees_bounds || sees_values)
        fputs(", code that was compiled plainly", stream);
    if (!sees_bounds)
        put_unguarded(stream, options, unguarded_blocks);
    if (!options->finds_leaks)
        fputs(", leaks", stream);
    for (unsigned pools = findings->pools; pools; pools &= pools - 1)
        fprintf(stream, ", %s", mdn_pool_name(pools & -pools));
    put_count(stream, "leaks in ", findings->excused_tools, "process of the shell or its utilities",
              "processes of the shell and its utilities");
    put_count(stream, "", unsearched_processes, "process that was not searched",
              "processes that were not searched");
    if (fclose(stream) != 0)
        mdn_out_of_memory();
    return text;
}

static bool is_installed(const char *path)
{
    return (mdn_text_begins(path, "/usr/") && !mdn_text_begins(path, "/usr/local/") &&
            !mdn_text_begins(path, "/usr/src/")) ||
           mdn_text_begins(path, "/lib") || mdn_text_begins(path, "/bin/") ||
           mdn_text_begins(path, "/sbin/");
}

/* A module that was built with -g may still have a few functions with no lines, as Rust's main. */
static bool has_lines_in(const struct mdn_backtrace *stack, const char *module)
{
    for (size_t i = 0; i < stack->count; i++)
        if (stack->at[i].module == module && stack->at[i].file &&
            !(stack->at[i].roles & MDN_ROLE_SYSTEM_HEADER))
            return true;
    return false;
}

const char *mdn_gaps_module_without_lines(const struct mdn_finding *finding)
{
    for (size_t role = 0; role < MDN_STACK_ROLES; role++) {
        const struct mdn_backtrace *stack = &finding->stacks[role];
        for (size_t i = 0; i < stack->count; i++) {
            const struct mdn_named_frame *frame = &stack->at[i];
            if (frame->function && mdn_frame_is_below_main(frame))
                break;
            if (!frame->file && frame->module && strchr(frame->module, '/') &&
                !is_installed(frame->module) &&
                !(frame->roles & (MDN_ROLE_TOOL | MDN_ROLE_COLLECTOR)) &&
                !has_lines_in(stack, frame->module))
                return frame->module;
        }
    }
    return NULL;
}
