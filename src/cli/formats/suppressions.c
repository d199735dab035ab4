/* Reading suppression files. valgrind's manual has their form under "Suppressing errors". */
#include "cli/formats/suppressions.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/command.h"
#include "cli/common/index.h"
#include "cli/common/memory.h"
#include "cli/common/text.h"
#include "cli/formats/text_file.h"
#include "cli/symbols/names.h"

#define MOST_FILE_BYTES (16 * MDN_MIB)

/* LeakSanitizer keeps 30 frames, and its patterns may name any of them. */
enum { MOST_PATTERNS = 500, LEAST_DEPTH = 32 };

struct reader {
    const char *path;
    int failure_status;
    char *rest;
    size_t line_number;
};

_Noreturn static void refuse(const struct reader *reader, const char *expected, const char *line)
{
    char shown[48] = "";
    for (size_t i = 0; line && line[i] && i < sizeof shown - 1; i++)
        shown[i] = (char)(line[i] >= ' ' && line[i] <= '~' ? line[i] : '?');
    mdn_cli_fail(reader->failure_status, "%s:%zu: expected %s, but found %s%s%s", reader->path,
                 reader->line_number, expected, line ? "'" : "the end of the file", shown,
                 line ? "'" : "");
}

static char *trim(char *text)
{
    if (mdn_text_begins(text, MDN_BYTE_ORDER_MARK))
        text += strlen(MDN_BYTE_ORDER_MARK);
    text += strspn(text, " \t");
    for (size_t length = strlen(text); length > 0 && strchr(" \t", text[length - 1]);)
        text[--length] = '\0';
    return text;
}

/* The next that is neither blank nor a comment, or NULL. */
static char *next_line(struct reader *reader)
{
    while (*reader->rest) {
        char *line = reader->rest, *end = strchrnul(line, '\n');
        reader->rest = end + (*end != '\0');
        reader->line_number++;
        *end = '\0';
        line = trim(line);
        if (*line && *line != '#')
            return line;
    }
    return NULL;
}

/* Copies the array of patterns. */
static void add_rule(struct mdn_suppressions *suppressions, struct mdn_rule rule)
{
    size_t bytes = rule.count * sizeof *rule.patterns;
    struct mdn_rule *kept = mdn_zeroed(1, sizeof rule + bytes);
    rule.patterns = memcpy(kept + 1, rule.patterns, bytes);
    rule.next = suppressions->rules;
    *kept = rule;
    suppressions->rules = kept;
}

/* From a line such as "Memcheck:Addr4". 0 for the errors that we do not look for. */
static unsigned kinds_of_memcheck(const char *line)
{
    const char *colon = strchr(line, ':'), *tool = strstr(line, "Memcheck");
    const char *name = colon + 1 + strspn(colon + 1, " \t");
    unsigned kinds = 0;
    for (size_t kind = 0; tool && tool < colon && kind < MDN_KINDS; kind++)
        for (size_t i = 0; i < MDN_COUNT(mdn_kinds->memcheck) && mdn_kinds[kind].memcheck[i]; i++)
            kinds |= (unsigned)mdn_text_begins(name, mdn_kinds[kind].memcheck[i]) << kind;
    return kinds;
}

static bool is_frame(const char *line)
{
    return mdn_text_begins(line, "fun:") || mdn_text_begins(line, "obj:") ||
           mdn_text_begins(line, "src:") || (line && strcmp(line, "...") == 0);
}

static void read_valgrind_rule(struct mdn_suppressions *suppressions, struct reader *reader)
{
    char *line = next_line(reader);
    if (!line || strcmp(line, "}") == 0)
        refuse(reader, "the suppression's name", line);
    const char *name = line;
    line = next_line(reader);
    if (!line || !strchr(line, ':') || is_frame(line))
        refuse(reader, "a tool and a kind, such as Memcheck:Leak", line);
    unsigned kinds = kinds_of_memcheck(line), leak_kinds = MDN_ALL_LEAK_KINDS;
    bool may_have_detail = !kinds || strstr(line, "Param") || strstr(line, "FishyValue");

    line = next_line(reader);
    if (mdn_text_begins(line, "match-leak-kinds:")) {
        if (!mdn_parse_leak_kinds(strchr(line, ':') + 1, &leak_kinds))
            refuse(reader, "definite, indirect, possible, reachable, all or none", line);
        line = next_line(reader);
    } else if (may_have_detail && line && !is_frame(line) && strcmp(line, "}") != 0) {
        line = next_line(reader);
    }
    const char *patterns[MOST_PATTERNS];
    size_t count = 0;
    for (; is_frame(line); line = next_line(reader)) {
        if (count == MOST_PATTERNS)
            refuse(reader, "'}' after at most 500 frames", line);
        if (mdn_text_begins(line, "fun:"))
            line[mdn_name_stem_length(line)] = '\0';
        patterns[count++] = line;
    }
    if (!count || !line || strcmp(line, "}") != 0)
        refuse(reader, count ? "fun:, obj:, src:, ... or '}'" : "fun:, obj:, src: or ...", line);
    if (!kinds)
        return;
    add_rule(suppressions,
             (struct mdn_rule){name, NULL, kinds, leak_kinds, true, count, patterns, NULL});
    suppressions->depth = mdn_max(suppressions->depth, mdn_max(LEAST_DEPTH, count + 2));
}

static bool is_listed(const char *word, const char *const *words)
{
    while (*words && strcmp(word, *words) != 0)
        words++;
    return *words;
}

/* The sanitizers' other tools may share the file. False if the line is no rule. */
static bool read_line_rule(struct mdn_suppressions *suppressions, const char *program, char *line)
{
    static const char *const interceptors[] = {"interceptor_name", "interceptor_via_fun",
                                               "interceptor_via_lib", NULL};
    static const char *const others[] = {"odr_violation", "race",   "race_top", "thread",
                                         "mutex",         "signal", "deadlock", "called_from_lib",
                                         "vptr_check",    NULL};
    char *word = mdn_cli_format("%.*s", (int)strcspn(line, ": \t"), line);
    char *colon = line + strlen(word);
    colon += strspn(colon, " \t");
    const char *pattern = *colon == ':' ? trim(colon + 1) : "";
    unsigned kinds = 0;
    for (size_t kind = 0; kind < MDN_KINDS; kind++)
        if (strcmp(word, mdn_kinds[kind].ours) == 0 ||
            (mdn_kinds[kind].is_from_interceptor && is_listed(word, interceptors)))
            kinds |= 1U << kind;
    bool is_rule = *pattern && (kinds || is_listed(word, others));
    if (is_rule && kinds)
        add_rule(suppressions, (struct mdn_rule){line, program, kinds, MDN_ALL_LEAK_KINDS, false, 1,
                                                 &pattern, NULL});
    free(word);
    return is_rule;
}

void mdn_suppressions_read(struct mdn_suppressions *suppressions, const char *path)
{
    int status = suppressions->failure_status;
    struct reader reader = {
        path, status, mdn_text_file_read(path, MOST_FILE_BYTES, "a suppression file", status), 0};
    for (char *line; (line = next_line(&reader));) {
        if (strcmp(line, "{") == 0)
            read_valgrind_rule(suppressions, &reader);
        else if (read_line_rule(suppressions, NULL, line))
            suppressions->depth = mdn_max(suppressions->depth, LEAST_DEPTH);
        else
            refuse(&reader, "'{' or a kind and a pattern, such as leak:parse_config", line);
    }
}

void mdn_suppressions_add_own(struct mdn_suppressions *suppressions, const char *program,
                              const char *text)
{
    /* Each process of a program sends the same text. */
    static struct mdn_index seen;
    if ((*mdn_index_put(&seen, (uintptr_t)program, (uintptr_t)mdn_text_intern(text)))++)
        return;
    struct reader reader = {.rest = mdn_cli_format("%s", text)};
    for (char *line; (line = next_line(&reader));)
        read_line_rule(suppressions, program, line);
}
