/* Reading suppression files. valgrind's manual has their form under "Suppressing errors". */
#include "cli/check/suppressions.h"

#include <errno.h>
#include <iconv.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/command.h"
#include "cli/common/memory.h"
#include "os/base.h"

#define MOST_FILE_BYTES (16 * MDN_MIB)

/* LeakSanitizer keeps 30 frames, and its patterns may name any of them. */
enum { MOST_PATTERNS = 500, LEAST_DEPTH = 32 };

#define BAD_ACCESSES " overflow underflow use-after-free bad-pointer "
#define BAD_FREES " double-free invalid-free mismatched-free "

struct reader {
    const char *path;
    char *rest;
    size_t line_number;
};

_Noreturn static void refuse(const struct reader *reader, const char *expected, const char *line)
{
    char shown[48] = "";
    for (size_t i = 0; line && line[i] && i < sizeof shown - 1; i++)
        shown[i] = (char)(line[i] >= ' ' && line[i] <= '~' ? line[i] : '?');
    mdn_cli_fail(MDN_EXIT_USAGE, "%s:%zu: expected %s, but found %s%s%s", reader->path,
                 reader->line_number, expected, line ? "'" : "the end of the file", shown,
                 line ? "'" : "");
}

static char *from_utf16(const char *path, char *text, size_t *bytes)
{
    size_t room = 2 * *bytes, unread = *bytes;
    char *converted = mdn_zeroed(1, room + 1), *in = text, *out = converted;
    iconv_t converter = iconv_open("UTF-8", "UTF-16");
    if (converter == (iconv_t)-1 || iconv(converter, &in, &unread, &out, &room) == (size_t)-1)
        mdn_cli_fail(MDN_EXIT_USAGE, "%s begins like UTF-16 but is not; save it as UTF-8", path);
    iconv_close(converter);
    free(text);
    *bytes = (size_t)(out - converted);
    return converted;
}

static char *read_text(const char *path)
{
    FILE *file = fopen(path, "re");
    char *text = mdn_zeroed(1, MOST_FILE_BYTES + 2);
    size_t bytes = file ? fread(text, 1, MOST_FILE_BYTES + 1, file) : 0;
    if (!file || ferror(file))
        mdn_cli_fail(MDN_EXIT_USAGE, "cannot read %s: %s", path, strerror(errno));
    fclose(file);
    if (bytes > MOST_FILE_BYTES)
        mdn_cli_fail(MDN_EXIT_USAGE, "%s is over 16 MiB, the most for a suppression file", path);
    if (memcmp(text, "\xff\xfe", 2) == 0 || memcmp(text, "\xfe\xff", 2) == 0)
        text = from_utf16(path, text, &bytes);
    if (strlen(text) != bytes)
        mdn_cli_fail(MDN_EXIT_USAGE, "%s has zero bytes, so it is not text in UTF-8", path);
    return text;
}

static char *trim(char *text)
{
    static const char byte_order_mark[] = "\xef\xbb\xbf";
    if (strncmp(text, byte_order_mark, strlen(byte_order_mark)) == 0)
        text += strlen(byte_order_mark);
    text += strspn(text, " \t");
    for (size_t length = strlen(text); length > 0 && strchr(" \t", text[length - 1]);)
        text[--length] = '\0';
    return text;
}

/* The next that is neither blank nor a comment, or NULL. */
static char *next_line(struct reader *reader)
{
    while (*reader->rest) {
        char *line = reader->rest, *end = line + strcspn(line, "\r\n");
        reader->rest = end + (end[0] == '\r' && end[1] == '\n' ? 2 : end[0] != '\0');
        reader->line_number++;
        *end = '\0';
        line = trim(line);
        if (*line && *line != '#')
            return line;
    }
    return NULL;
}

static bool begins(const char *text, const char *start)
{
    return text && strncmp(text, start, strlen(start)) == 0;
}

static void add_rule(struct mdn_suppressions *suppressions, const char *kinds, bool is_valgrinds,
                     const char **patterns, size_t count)
{
    struct mdn_rule *rule = mdn_zeroed(1, sizeof *rule + count * sizeof *patterns);
    *rule = (struct mdn_rule){kinds, is_valgrinds, count,
                              memcpy(rule + 1, patterns, count * sizeof *patterns),
                              suppressions->rules};
    suppressions->rules = rule;
    suppressions->depth = mdn_max(suppressions->depth, mdn_max(LEAST_DEPTH, count + 2));
}

/* From a line such as "Memcheck:Addr4". NULL for the errors that we do not look for. */
static const char *kinds_of_memcheck(const char *line)
{
    static const struct {
        const char *start, *kinds;
    } known[] = {
        {"Leak", " leak "},          {"Addr", BAD_ACCESSES}, {"Param", BAD_ACCESSES},
        {"Jump", " bad-pointer "},   {"Free", BAD_FREES},    {"Value", " uninitialized "},
        {"Cond", " uninitialized "},
    };
    const char *colon = strchr(line, ':'), *tool = strstr(line, "Memcheck");
    for (size_t i = 0; tool && tool < colon && i < MDN_COUNT(known); i++)
        if (begins(colon + 1 + strspn(colon + 1, " \t"), known[i].start))
            return known[i].kinds;
    return NULL;
}

static bool is_frame(const char *line)
{
    return begins(line, "fun:") || begins(line, "obj:") || begins(line, "src:") ||
           (line && strcmp(line, "...") == 0);
}

/* Our names have no version, and none of what a compiler adds to a clone's, such as ".isra.0". */
static void drop_suffixes(char *name)
{
    name[strcspn(name, "@")] = '\0';
    char *dot = strchr(name, '.');
    if (dot && !strchr("*:", dot[-1]))
        *dot = '\0';
}

static void read_valgrind_rule(struct mdn_suppressions *suppressions, struct reader *reader)
{
    char *line = next_line(reader);
    if (!line || strcmp(line, "}") == 0)
        refuse(reader, "the suppression's name", line);
    line = next_line(reader);
    if (!line || !strchr(line, ':') || is_frame(line))
        refuse(reader, "a tool and a kind, such as Memcheck:Leak", line);
    const char *kinds = kinds_of_memcheck(line);
    bool may_have_detail = !kinds || strstr(line, "Param");

    line = next_line(reader);
    if (begins(line, "match-leak-kinds:")) {
        kinds = strstr(line, "definite") || strstr(line, "all") ? kinds : NULL;
        line = next_line(reader);
    } else if (may_have_detail && line && !is_frame(line) && strcmp(line, "}") != 0) {
        line = next_line(reader);
    }
    const char *patterns[MOST_PATTERNS];
    size_t count = 0;
    for (; is_frame(line); line = next_line(reader)) {
        if (count == MOST_PATTERNS)
            refuse(reader, "'}' after at most 500 frames", line);
        if (begins(line, "fun:"))
            drop_suffixes(line);
        patterns[count++] = line;
    }
    if (!count || !line || strcmp(line, "}") != 0)
        refuse(reader, count ? "fun:, obj:, src:, ... or '}'" : "fun:, obj:, src: or ...", line);
    if (kinds)
        add_rule(suppressions, kinds, true, patterns, count);
}

/* The sanitizers' other tools may share the file. */
static void read_line_rule(struct mdn_suppressions *suppressions, struct reader *reader, char *line)
{
    static const char ours[] = " leak uninitialized" BAD_ACCESSES BAD_FREES;
    static const char interceptors[] = " interceptor_name interceptor_via_fun interceptor_via_lib ";
    static const char others[] = " odr_violation race race_top thread mutex signal deadlock "
                                 "called_from_lib vptr_check ";
    char *word = mdn_cli_format(" %.*s ", (int)strcspn(line, ": \t"), line);
    char *colon = line + strlen(word) - 2;
    colon += strspn(colon, " \t");
    const char *pattern = *colon == ':' ? trim(colon + 1) : "";
    bool is_ours = strstr(ours, word), is_interceptor = strstr(interceptors, word);
    if (!*pattern || strlen(word) == 2 || !(is_ours || is_interceptor || strstr(others, word)))
        refuse(reader, "'{' or a kind and a pattern, such as leak:parse_config", line);
    if (is_ours || is_interceptor)
        add_rule(suppressions, is_ours ? word : BAD_ACCESSES, false, &pattern, 1);
    if (!is_ours)
        free(word);
}

void mdn_suppressions_read(struct mdn_suppressions *suppressions, const char *path)
{
    struct reader reader = {path, read_text(path), 0};
    for (char *line; (line = next_line(&reader));) {
        if (strcmp(line, "{") == 0)
            read_valgrind_rule(suppressions, &reader);
        else
            read_line_rule(suppressions, &reader, line);
    }
}
