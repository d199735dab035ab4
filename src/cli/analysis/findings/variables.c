/* Locals and globals, in plain words. */
#include <inttypes.h>
#include <string.h>

#include "cli/analysis/findings/findings.h"
#include "cli/command.h"
#include "cli/common/text.h"

static bool is_literal(const char *name)
{
    return mdn_text_begins(name, "<string") || mdn_text_begins(name, "*.LC") ||
           mdn_text_begins(name, ".str");
}

/* The compilers' names for what has none in the source. */
static bool is_temporary(const char *name)
{
    return mdn_text_begins(name, "ref.tmp") || mdn_text_begins(name, "agg.tmp") ||
           strchr("<.?", *name) || strcmp(name, "retval") == 0;
}

const char *mdn_variable_name(const char *text)
{
    /* The optimiser adds suffixes, after a dot. */
    if (is_literal(text) || is_temporary(text))
        return NULL;
    return mdn_text_intern_and_free(mdn_cli_format("%.*s", (int)strcspn(text, ".\t"), text));
}

/* The line may be in another file, if the local is that of a function which was inlined. */
void mdn_variable_point_to_declaration(struct mdn_finding *finding)
{
    struct mdn_backtrace *owner = &finding->stacks[MDN_ALLOCATION_STACK];
    if (!finding->record.line || !finding->variable || owner->count != 1)
        return;
    unsigned function_line = owner->at[0].line;
    owner->at[0].line = finding->record.line;
    const char **quotes = mdn_quote_source(owner);
    if (!quotes[0] || !strstr(quotes[0], finding->variable))
        owner->at[0].line = function_line;
    free(quotes);
}

static char *describe_declaration(const struct mdn_record *record, const char *text)
{
    const char *tab = strchr(text, '\t');
    if (tab && record->line)
        return mdn_cli_format(", %s:%" PRIu32, basename(tab + 1), record->line);
    return tab            ? mdn_cli_format(", %s", basename(tab + 1))
           : record->line ? mdn_cli_format(", line %" PRIu32, record->line)
                          : mdn_cli_format("%s", "");
}

char *mdn_describe_variable(const struct mdn_record *record, const char *text)
{
    text = text ? text : "";
    const char *name = mdn_variable_name(text);
    char *noun = name
                     ? mdn_cli_format("the %s '%s'",
                                      record->region == MDN_REGION_STACK ? "local" : "global", name)
                     : mdn_cli_format("%s", !*text             ? "a local of variable size"
                                            : is_literal(text) ? "a string literal"
                                                               : "an unnamed object");
    char *place = describe_declaration(record, text);
    char *words = mdn_cli_format("%s (%" PRIu64 " byte%s%s)", noun, record->bytes,
                                 record->bytes == 1 ? "" : "s", place);
    free(noun);
    free(place);
    return words;
}
