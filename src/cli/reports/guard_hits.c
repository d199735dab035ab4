#include "cli/reports/guard_hits.h"

#include <inttypes.h>
#include <stdlib.h>

#include "cli/command.h"
#include "cli/common/text.h"
#include "cli/reports/findings.h"

static struct mdn_record record_of(const struct mdn_guard_hit *hit)
{
    static const struct {
        uint8_t type, action;
    } kinds[MDN_HIT_KINDS] = {
        [MDN_HIT_READ] = {MDN_RECORD_FAULT, MDN_FAULT_READ},
        [MDN_HIT_WRITE] = {MDN_RECORD_FAULT, MDN_FAULT_WRITE},
        [MDN_HIT_ACCESS] = {MDN_RECORD_FAULT, MDN_FAULT_ACCESS},
        [MDN_HIT_DAMAGE] = {MDN_RECORD_DAMAGE, MDN_FAULT_WRITE},
        [MDN_HIT_DOUBLE_FREE] = {MDN_RECORD_DOUBLE_FREE, MDN_FAULT_ACCESS},
        [MDN_HIT_INTERIOR_FREE] = {MDN_RECORD_INTERIOR_FREE, MDN_FAULT_ACCESS},
    };
    return (struct mdn_record){.type = kinds[hit->kind].type,
                               .action = kinds[hit->kind].action,
                               .has_address = true,
                               .has_block = true,
                               .block_is_freed = hit->is_freed,
                               .stacks[MDN_FREE_STACK] = hit->stacks[MDN_HIT_FREED].count > 0,
                               .address = hit->address,
                               .access_bytes = hit->damaged_bytes,
                               .block_start = hit->block_start,
                               .bytes = hit->block_bytes};
}

/* The checker's messages number their modules. Here each frame has one to itself. */
static struct mdn_backtrace name_stack(struct mdn_symbols *symbols,
                                       const struct mdn_guard_stack *stack)
{
    struct mdn_module modules[1 + MDN_HIT_MOST_FRAMES] = {{"", ""}};
    mdn_frame frames[MDN_HIT_MOST_FRAMES];
    for (size_t i = 0; i < stack->count; i++) {
        modules[i + 1] = (struct mdn_module){stack->frames[i].path, stack->frames[i].build_id};
        frames[i].bits = (i + 1) << MDN_FRAME_OFFSET_BITS |
                         mdn_frame_offset((mdn_frame){stack->frames[i].offset});
    }
    struct mdn_message message = {.greeting.module_count = (uint32_t)stack->count,
                                  .modules = modules};
    struct mdn_backtrace callers =
        mdn_frames_name(symbols, &message, (struct mdn_sent_stack){(uint32_t)stack->count, frames});
    struct mdn_backtrace named = {.is_known = callers.is_known};
    const char *call =
        stack->call == MDN_BY_NEW ? "operator new" : mdn_guarded_call_words[stack->call];
    if (stack->call != MDN_BY_NO_CALL)
        mdn_list_push(&named,
                      (struct mdn_named_frame){.function = mdn_text_intern(call),
                                               .roles = MDN_ROLE_TOOL | MDN_ROLE_ALLOCATOR});
    for (size_t i = 0; i < callers.count; i++)
        mdn_list_push(&named, callers.at[i]);
    free(callers.at);
    return named;
}

static const char *advice_on(const struct mdn_guard_hit *hit, uint64_t times)
{
    const char *damage = hit->address < hit->block_start
                             ? "`midden check --exact=before` will name the line that wrote it."
                             : "`midden check --exact` will name the line that wrote it.";
    const char *advice = hit->kind == MDN_HIT_DAMAGE ? damage
                         : hit->is_whole             ? NULL
                                                     : "Its last lines are missing.";
    if (times == 1)
        return advice;
    return mdn_text_intern_and_free(mdn_cli_format("It was hit %" PRIu64 " times.%s%s", times,
                                                   advice ? " " : "", advice ? advice : ""));
}

static void print_hit(struct mdn_symbols *symbols, const struct mdn_guard_hit *hit, uint64_t times)
{
    struct mdn_finding finding = {
        .program = hit->program,
        .pid = hit->process_id,
        .stacks = {[MDN_ACCESS_STACK] = name_stack(symbols, &hit->stacks[MDN_HIT_HAPPENED]),
                   [MDN_ALLOCATION_STACK] = name_stack(symbols, &hit->stacks[MDN_HIT_ALLOCATED]),
                   [MDN_FREE_STACK] = name_stack(symbols, &hit->stacks[MDN_HIT_FREED])},
        .record = record_of(hit),
        .advice = advice_on(hit, times),
    };
    const struct mdn_backtrace *access = &finding.stacks[MDN_ACCESS_STACK];
    finding.kind = mdn_record_kind(&finding.record);
    finding.description = mdn_text_intern_and_free(
        mdn_record_describe(&finding.record, access->count ? access->at[0].function : NULL, NULL));
    mdn_print_finding(&finding);
    mdn_finding_drop(&finding);
}

static uint64_t mix(uint64_t hash, uint64_t word)
{
    return mdn_scramble(hash + word);
}

/* A build may be installed in many places. */
static uint64_t identity_of(const struct mdn_guard_hit *hit)
{
    uint64_t hash = mix(hit->kind + 1, hit->is_freed);
    for (const struct mdn_guard_stack *stack = hit->stacks; stack < hit->stacks + MDN_HIT_STACKS;
         stack++) {
        hash = mix(hash, stack->count);
        for (const struct mdn_hit_frame *at = stack->frames; at < stack->frames + stack->count;
             at++)
            hash = mix(mix(hash, (uintptr_t)(*at->build_id ? at->build_id : at->path)), at->offset);
    }
    return hash;
}

size_t mdn_print_guard_hits(const struct mdn_guard_log *log)
{
    enum { FOUND, SHOWN };
    struct mdn_symbols *symbols = mdn_symbols_create();
    struct mdn_index times = {0};
    size_t shown = 0;
    for (size_t i = 0; i < log->hits.count; i++)
        ++*mdn_index_put(&times, identity_of(&log->hits.at[i]), FOUND);
    for (size_t i = 0; i < log->hits.count; i++) {
        uint64_t identity = identity_of(&log->hits.at[i]);
        if ((*mdn_index_put(&times, identity, SHOWN))++)
            continue;
        print_hit(symbols, &log->hits.at[i], mdn_index_get(&times, identity, FOUND));
        shown++;
    }
    free(times.entries);
    mdn_symbols_destroy(symbols);
    return shown;
}
