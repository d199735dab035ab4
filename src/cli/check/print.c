/* Findings as text. Each goes out in one write, so that other output does not cut into it. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/check/findings.h"
#include "cli/command.h"
#include "cli/common/memory.h"

enum { MOST_LISTED_SITES = 5, SITE_FRAMES = 3 };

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
    page->coloured = isatty(STDERR_FILENO) && !(no_colour && *no_colour) &&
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
    fputs(styled ? style : "", page->stream);
    for (const unsigned char *at = (const unsigned char *)text; *at; at++) {
        bool is_c1 = at[0] == 0xc2 && at[1] >= 0x80 && at[1] < 0xa0;
        fputc(*at == '\t' ? ' ' : *at < ' ' || *at == 0x7f || is_c1 ? '?' : *at, page->stream);
        at += is_c1;
    }
    fputs(styled ? PLAIN : "", page->stream);
}

static const char *shortened(const char *path)
{
    static char *folder;
    folder = folder ? folder : getcwd(NULL, 0);
    size_t length = folder ? strlen(folder) : 0;
    return length && strncmp(path, folder, length) == 0 && path[length] == '/' ? path + length + 1
                                                                               : path;
}

static void put_frame(struct page *page, const json_t *frame)
{
    const char *function = mdn_json_get_text(frame, "function");
    const char *file = mdn_json_get_text(frame, "file");
    const char *module = mdn_json_get_text(frame, "module");
    put(page, STRONG, function ? function : "?");
    if (file) {
        fputs(" at ", page->stream);
        put(page, NULL, shortened(file));
        fprintf(page->stream, ":%u", (unsigned)mdn_json_get_number(frame, "line"));
    } else if (!function || !mdn_frame_is_checkers(frame)) {
        fputs(module ? " in " : " at ", page->stream);
        put(page, NULL, module ? shortened(module) : "");
        fprintf(page->stream, "%s%s", module ? "+" : "", mdn_json_get_text(frame, "offset"));
    }
    if (json_is_true(json_object_get(frame, "inlined")))
        put(page, FAINT, " (inlined)");
}

static void put_stack(struct page *page, const char *heading, const json_t *stack)
{
    size_t index;
    const json_t *frame;
    if (json_array_size(stack))
        fprintf(page->stream, "  %s:\n", heading);
    json_array_foreach(stack, index, frame)
    {
        fputs("    ", page->stream);
        put_frame(page, frame);
        const char *source = mdn_json_get_text(frame, "source");
        if (source) {
            fputs("\n        | ", page->stream);
            put(page, NULL, source);
        }
        fputc('\n', page->stream);
    }
}

/* From the first frame with source to show, or else the allocator's caller. Its own callers follow,
   since it may be no more than a wrapper. */
static void put_site(struct page *page, const json_t *stack)
{
    size_t count = json_array_size(stack), first = 0;
    while (first < count && !json_object_get(json_array_get(stack, first), "source"))
        first++;
    first = first < count ? first : 1;
    for (size_t i = first; i < mdn_min(count, first + SITE_FRAMES); i++) {
        fputs(i == first ? " from " : "\n        called by ", page->stream);
        put_frame(page, json_array_get(stack, i));
    }
}

static void put_sites(struct page *page, const json_t *groups)
{
    size_t count = json_array_size(groups);
    for (size_t i = 0; i < mdn_min(count, MOST_LISTED_SITES); i++) {
        const json_t *group = json_array_get(groups, i);
        char *amount = mdn_describe_amount(mdn_json_get_number(group, "bytes"),
                                           mdn_json_get_number(group, "blocks"));
        fprintf(page->stream, "    %s", amount);
        put_site(page, mdn_finding_stack(group, "allocation"));
        fputc('\n', page->stream);
        free(amount);
    }
    if (count > MOST_LISTED_SITES)
        fprintf(page->stream, "    and %zu more, which --json lists\n", count - MOST_LISTED_SITES);
}

static void put_heading(struct page *page, const char *style, const char *title,
                        const json_t *finding)
{
    fputs("midden: ", page->stream);
    put(page, style, title);
    fputs(" in ", page->stream);
    put(page, NULL, mdn_json_get_text(finding, "program"));
    fprintf(page->stream, "[%d]\n", (int)mdn_json_get_number(finding, "pid"));
}

void mdn_print_finding(const json_t *finding)
{
    struct page page;
    begin(&page);
    put_heading(&page, ALARM, mdn_json_get_text(finding, "kind"), finding);
    fputs("  ", page.stream);
    put(&page, NULL, mdn_json_get_text(finding, "description"));
    fputc('\n', page.stream);
    put_stack(&page, "It happened in", mdn_finding_stack(finding, "access"));
    put_stack(&page, "The block was freed by", mdn_finding_stack(finding, "free"));
    put_stack(&page,
              json_object_get(finding, "indirect") ? "Allocated by" : "The block was allocated by",
              mdn_finding_stack(finding, "allocation"));
    if (mdn_json_get_number(finding, "indirect_blocks")) {
        fputs("  Indirectly lost:\n", page.stream);
        put_sites(&page, json_object_get(finding, "indirect"));
    }
    fputc('\n', page.stream);
    end(&page);
}

void mdn_print_held_by_stack(const json_t *groups)
{
    struct page page;
    begin(&page);
    put_heading(&page, STRONG, "blocks held only by a stack", json_array_get(groups, 0));
    fputs("  No finding: when it exited, these may have been in use or lost.\n", page.stream);
    put_sites(&page, groups);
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
    } else if (guarded == blocks) {
        fprintf(page->stream, "; 100%% of %zu block%s guarded", blocks, blocks == 1 ? "" : "s");
    } else {
        size_t tenths = guarded * 1000 / blocks;
        fprintf(page->stream, "; %zu.%zu%% of %zu blocks guarded (--guard raises the budget)",
                tenths / 10, tenths % 10, blocks);
    }
}

void mdn_print_summary(const struct mdn_findings *findings)
{
    struct page page;
    begin(&page);
    size_t count = json_array_size(findings->found);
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
    char *verdict = count ? mdn_cli_format("%zu finding%s", count, count == 1 ? "" : "s")
                          : mdn_cli_format("no findings");
    fputs("midden: ", page.stream);
    put(&page, count ? ALARM : NULL, verdict);
    free(verdict);
    if (findings->processes > 1)
        fprintf(page.stream, " in %zu processes", findings->processes);
    if (findings->suppressed)
        fprintf(page.stream, ", %zu suppressed", findings->suppressed);
    put_share(&page, findings);
    fputc('\n', page.stream);
    end(&page);
}
