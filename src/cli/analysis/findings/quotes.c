/* Quoting lines of source. A file is indexed once, since an amalgamation may have a finding on each
   of its last thousand lines. */
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "cli/analysis/findings/findings.h"
#include "cli/common/text.h"

enum { MOST_QUOTED_FRAMES = 2, MOST_QUOTED_BYTES = 160 };

struct source {
    MDN_LIST(long) line_starts;
};

/* By interned path. */
static struct source *index_of(const char *path, FILE *file)
{
    static struct mdn_index sources;
    uint64_t *known = mdn_index_put(&sources, (uintptr_t)path, 0);
    if (*known)
        return (struct source *)(uintptr_t)*known;
    struct source *source = mdn_zeroed(1, sizeof *source);
    char *line = NULL;
    size_t capacity = 0;
    for (long start = 0, bytes; (bytes = getline(&line, &capacity, file)) >= 0; start += bytes)
        mdn_list_push(&source->line_starts, start);
    free(line);
    *known = (uintptr_t)source;
    return source;
}

static const char *read_line(const char *path, unsigned number)
{
    struct stat status;
    FILE *file = stat(path, &status) == 0 && S_ISREG(status.st_mode) ? fopen(path, "re") : NULL;
    if (!file)
        return NULL;
    const struct source *source = index_of(path, file);
    const char *quote = NULL;
    char *line = NULL;
    size_t capacity = 0;
    if (number && number <= source->line_starts.count &&
        fseek(file, source->line_starts.at[number - 1], SEEK_SET) == 0 &&
        getline(&line, &capacity, file) >= 0) {
        char *start = line + strspn(line, " \t");
        size_t length = mdn_min(strcspn(start, "\r\n"), MOST_QUOTED_BYTES);
        while (length > 0 && (start[length] & 0xc0) == 0x80) /* within a character */
            length--;
        start[length] = '\0';
        quote = mdn_text_intern(start);
    }
    free(line);
    fclose(file);
    return quote;
}

/* The JSON is written when the program has ended, and must have what was printed while it ran. */
static const char *quote_of(const struct mdn_named_frame *frame)
{
    static struct mdn_index quotes;
    uint64_t known = mdn_index_get(&quotes, (uintptr_t)frame->file, frame->line);
    const char *quote =
        known ? (const char *)(uintptr_t)known : read_line(frame->file, frame->line);
    if (quote)
        *mdn_index_put(&quotes, (uintptr_t)frame->file, frame->line) = (uintptr_t)quote;
    return quote;
}

const char **mdn_quote_source(const struct mdn_backtrace *stack)
{
    const char **quotes = mdn_zeroed(stack->count, sizeof *quotes);
    for (size_t i = 0, quoted = 0; i < stack->count && quoted < MOST_QUOTED_FRAMES; i++)
        if (stack->at[i].file && !(stack->at[i].roles & MDN_ROLE_SYSTEM_HEADER))
            quoted += (quotes[i] = quote_of(&stack->at[i])) != NULL;
    return quotes;
}
