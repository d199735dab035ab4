/* Findings as text. Each goes out in one write, so that other output does not cut into it. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/common/text.h"
#include "cli/reports/findings.h"

enum { MOST_LISTED_SITES = 5, SITE_FRAMES = 3, LEAST_FOLDED_FRAMES = 2 };

#define ALARM "\033[1;31m"
#define STRONG "\033[1m"
#define FAINT "\033[2m"
#define PLAIN "\033[0m"

struct page {
    FILE *stream;
    char *text;
    size_t length;
    bool coloured;
};

static void begin(struct page *page)
{
    const char *no_colour = getenv("NO_COLOR"), *terminal = getenv("TERM");
    page->coloured = isatty(fileno(stderr)) && !(no_colour && *no_colour) &&
                     !(terminal && strcmp(terminal, "dumb") == 0);
    page->stream = mdn_needed(open_memstream(&page->text, &page->length));
}

static void end(struct page *page)
{
    if (fclose(page->stream) == 0)
        fwrite(page->text, 1, page->length, stderr);
    free(page->text);
}

/* Names and source lines are the program's, and must not steer the terminal. */
static void put(struct page *page, const char *style, const char *text)
{
    bool styled = style && page->coloured;
    char *clean = mdn_text_clean(mdn_cli_format("%s", text), MDN_TEXT_FOR_TERMINAL);
    fprintf(page->stream, "%s%s%s", styled ? style : "", clean, styled ? PLAIN : "");
    free(clean);
}

static const char *shortened(const char *path)
{
    static char *folder;
    folder = folder ? folder : getcwd(NULL, 0);
    size_t length = folder ? strlen(folder) : 0;
    return length && strncmp(path, folder, length) == 0 && path[length] == '/' ? path + length + 1
                                                                               : path;
}

static void put_frame(struct page *page, const struct mdn_named_frame *frame)
{
    put(page, STRONG, frame->function ? frame->function : "?");
    if (frame->file) {
        fputs(" at ", page->stream);
        put(page, NULL, shortened(frame->file));
        fprintf(page->stream, ":%u", frame->line);
    } else if (!frame->function || !(frame->roles & MDN_ROLE_TOOL)) {
        fputs(frame->module ? " in " : " at ", page->stream);
        put(page, NULL, frame->module ? shortened(frame->module) : "");
        fprintf(page->stream, "%s0x%" PRIx64, frame->module ? "+" : "", frame->offset);
    }
    if (frame->is_inlined)
        put(page, FAINT, " (inlined)");
}

/* Of a run of the standard library's frames, only the last says much: the program called it. */
static size_t frames_to_fold(const struct mdn_backtrace *stack, size_t first)
{
    size_t run = 0;
    while (first + run < stack->count &&
           stack->at[first + run].roles & (MDN_ROLE_CXX_LIBRARY | MDN_ROLE_SYSTEM_HEADER))
        run++;
    return run > LEAST_FOLDED_FRAMES ? run - 1 : 0;
}

static void put_stack(struct page *page, const char *heading, const struct mdn_backtrace *stack)
{
    const char **quotes = mdn_quote_source(stack);
    if (stack->count)
        fprintf(page->stream, "  %s:\n", heading);
    for (size_t i = 0; i < stack->count; i++) {
        size_t folded = i ? frames_to_fold(stack, i) : 0;
        if (folded) {
            char *note = mdn_cli_format("    (%zu frames in the standard library)", folded);
            put(page, FAINT, note);
            fputc('\n', page->stream);
            free(note);
            i += folded;
        }
        fputs("    ", page->stream);
        put_frame(page, &stack->at[i]);
        if (quotes[i]) {
            fputs("\n        | ", page->stream);
            put(page, NULL, quotes[i]);
        }
        fputc('\n', page->stream);
    }
    free(quotes);
}

/* From the first frame with source to show, or else the allocator's caller. Its own callers follow,
   since it may be no more than a wrapper. */
static void put_site(struct page *page, const struct mdn_backtrace *stack)
{
    const char **quotes = mdn_quote_source(stack);
    size_t first = 0;
    while (first < stack->count && !quotes[first])
        first++;
    free(quotes);
    first = first < stack->count ? first : 1;
    for (size_t i = first; i < mdn_min(stack->count, first + SITE_FRAMES); i++) {
        fputs(i == first ? " from " : "\n        called by ", page->stream);
        put_frame(page, &stack->at[i]);
    }
}

static void put_sites(struct page *page, const struct mdn_block_groups *groups)
{
    for (size_t i = 0; i < mdn_min(groups->count, MOST_LISTED_SITES); i++) {
        char *amount = mdn_describe_amount(groups->at[i].bytes, groups->at[i].blocks);
        fprintf(page->stream, "    %s", amount);
        put_site(page, &groups->at[i].allocation);
        fputc('\n', page->stream);
        free(amount);
    }
    if (groups->count > MOST_LISTED_SITES)
        fprintf(page->stream, "    and %zu more, which --json lists\n",
                groups->count - MOST_LISTED_SITES);
}

static void put_heading(struct page *page, const char *style, const char *title,
                        const char *program, int pid)
{
    fputs("midden: ", page->stream);
    put(page, style, title);
    fputs(" in ", page->stream);
    put(page, NULL, program);
    fprintf(page->stream, "[%d]\n", pid);
}

void mdn_print_finding(const struct mdn_finding *finding)
{
    struct page page;
    begin(&page);
    put_heading(&page, ALARM, mdn_kinds[finding->kind].ours, finding->program, finding->pid);
    fputs("  ", page.stream);
    put(&page, NULL, finding->description);
    fputc('\n', page.stream);
    put_stack(&page, "It happened in", &finding->stacks[MDN_ACCESS_STACK]);
    put_stack(&page, "The block was freed by", &finding->stacks[MDN_FREE_STACK]);
    put_stack(&page,
              finding->kind == MDN_KIND_LEAK               ? "Allocated by"
              : finding->record.region == MDN_REGION_STACK ? "The local belongs to"
                                                           : "The block was allocated by",
              &finding->stacks[MDN_ALLOCATION_STACK]);
    if (finding->indirect_blocks) {
        fputs("  Indirectly lost:\n", page.stream);
        put_sites(&page, &finding->indirect);
    }
    if (finding->record.is_fatal && finding->record.signal)
        fprintf(page.stream, "  The process died of %s.\n",
                mdn_describe_signal(finding->record.signal));
    if (finding->advice)
        fprintf(page.stream, "  %s\n", finding->advice);
    fputc('\n', page.stream);
    end(&page);
}

void mdn_print_death(const struct mdn_death *death)
{
    struct page page;
    begin(&page);
    put_heading(&page, mdn_signal_is_crash(death->record.signal) ? ALARM : STRONG,
                mdn_describe_signal(death->record.signal), death->program, death->pid);
    fprintf(page.stream, "  The process died of this signal (%s).\n",
            strsignal(death->record.signal));
    put_stack(&page, "It happened in", &death->stack);
    if (death->advice)
        fprintf(page.stream, "  %s\n", death->advice);
    fputc('\n', page.stream);
    end(&page);
}

void mdn_print_trace(const struct mdn_process *process, const struct mdn_backtrace *stack)
{
    struct page page;
    begin(&page);
    put_heading(&page, STRONG, "a stack was asked for", process->program, process->pid);
    put_stack(&page, "It happened in", stack);
    fputc('\n', page.stream);
    end(&page);
}

void mdn_print_held_by_stack(const struct mdn_held_blocks *held)
{
    struct page page;
    begin(&page);
    put_heading(&page, STRONG, "blocks held only by a stack", held->program, held->pid);
    fputs("  No finding: when it exited, these may have been in use or lost.\n", page.stream);
    put_sites(&page, &held->groups);
    fputc('\n', page.stream);
    end(&page);
}

static void put_share(struct page *page, const struct mdn_findings *findings)
{
    size_t blocks = findings->blocks, guarded = findings->guarded_blocks;
    if (!findings->processes) {
        fputs("; it was killed, or left the checker behind, so its heap was not searched",
              page->stream);
    } else if (!blocks) {
        fputs("; no blocks came from malloc", page->stream);
    } else if (findings->builds & 1U << MDN_BUILD_ADDRESS) {
        fprintf(page->stream, "; %zu block%s checked", blocks, blocks == 1 ? "" : "s");
    } else if (guarded == blocks) {
        fprintf(page->stream, "; 100%% of %zu block%s guarded", blocks, blocks == 1 ? "" : "s");
    } else {
        size_t tenths = guarded * 1000 / blocks;
        fprintf(page->stream, "; %zu.%zu%% of %zu blocks guarded (--guard raises the budget)",
                tenths / 10, tenths % 10, blocks);
    }
}

static void put_repeats(struct page *page, const struct mdn_finding *finding)
{
    const struct mdn_backtrace *stack = mdn_finding_main_stack(finding);
    fprintf(page->stream, "midden: %" PRIu64 " times: the %s", finding->count,
            mdn_kinds[finding->kind].ours);
    size_t first = 0;
    while (first + 1 < stack->count && stack->at[first].roles & MDN_ROLE_TOOL)
        first++;
    if (stack->count) {
        fputs(" in ", page->stream);
        put_frame(page, &stack->at[first]);
    }
    fputc('\n', page->stream);
}

static void put_notes(struct page *page, const struct mdn_findings *findings)
{
    const char *without_lines = NULL;
    for (size_t i = 0; i < findings->found.count; i++) {
        const struct mdn_finding *finding = &findings->found.at[i];
        if (finding->count > 1)
            put_repeats(page, finding);
        without_lines = without_lines ? without_lines : mdn_gaps_module_without_lines(finding);
    }
    if (without_lines) {
        fputs("midden: for files and lines, build ", page->stream);
        put(page, NULL, shortened(without_lines));
        fputs(" with -g\n", page->stream);
    }
    if (findings->misaligned_blocks && findings->options.bounds == MDN_BOUNDS_EXACT_AFTER)
        fprintf(page->stream,
                "midden: --exact misaligned %zu block%s; if the program cannot bear that, add "
                "--align 8\n",
                findings->misaligned_blocks, findings->misaligned_blocks == 1 ? "" : "s");
}

static void put_verdict(struct page *page, size_t count)
{
    char *verdict = count ? mdn_cli_format("%zu finding%s", count, count == 1 ? "" : "s")
                          : mdn_cli_format("no findings");
    fputs("midden: ", page->stream);
    put(page, count ? ALARM : NULL, verdict);
    free(verdict);
}

void mdn_print_lone_summary(const struct mdn_findings *findings)
{
    struct page page;
    begin(&page);
    const struct mdn_finding *last = &findings->found.at[findings->found.count - 1];
    put_notes(&page, findings);
    put_verdict(&page, findings->found.count);
    if (last->kind != MDN_KIND_LEAK && !last->record.is_fatal)
        fputs("; the program stops here, but would go on under `midden check`", page.stream);
    fputc('\n', page.stream);
    end(&page);
}

void mdn_print_summary(const struct mdn_findings *findings)
{
    struct page page;
    begin(&page);
    size_t count = findings->found.count;
    put_notes(&page, findings);
    if (findings->unsearched)
        fprintf(page.stream,
                "midden: leaks were not sought in %zu process%s: a thread could not be stopped, "
                "/proc could not be read, or it ended inside malloc\n",
                findings->unsearched, findings->unsearched == 1 ? "" : "es");
    if (findings->lost_reports)
        fprintf(page.stream, "midden: %zu report%s cut short, so findings may be missing\n",
                findings->lost_reports, findings->lost_reports == 1 ? " was" : "s were");
    if (findings->has_survivors)
        fputs("midden: some of its children are still running, and are left out; --wait gives "
              "them longer\n",
              page.stream);
    put_verdict(&page, count);
    if (findings->processes > 1)
        fprintf(page.stream, " in %zu processes", findings->processes);
    if (findings->suppressed)
        fprintf(page.stream, ", %zu suppressed", findings->suppressed);
    put_share(&page, findings);
    if (!count) {
        char *gaps = mdn_gaps_describe(findings, findings->blocks - findings->guarded_blocks,
                                       findings->unsearched + mdn_gaps_count_unfinished(findings));
        fprintf(page.stream, "; not looked at: %s", gaps);
        free(gaps);
    }
    fputc('\n', page.stream);
    end(&page);
}
