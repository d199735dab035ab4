/* The use of an uninitialised value, in plain words. */
#include <inttypes.h>
#include <string.h>

#include "cli/analysis/findings/findings.h"
#include "cli/command.h"
#include "cli/common/text.h"

/* Clang's names for what has none in the source. The optimiser adds suffixes, after a dot. */
static bool is_temporary(const char *variable)
{
    return mdn_text_begins(variable, "ref.tmp") || mdn_text_begins(variable, "agg.tmp") ||
           mdn_text_begins(variable, "coerce") || mdn_text_begins(variable, "tmp.") ||
           *variable == '.';
}

static char *describe_source(const struct mdn_record *record, const char *variable)
{
    if (record->region != MDN_REGION_STACK)
        return mdn_cli_format(
            "%s", record->stacks[MDN_ALLOCATION_STACK] ? " It came from a fresh block." : "");
    if (!variable || strcmp(variable, "vla") == 0)
        return mdn_cli_format(" It came from a local of variable size.");
    if (is_temporary(variable))
        return mdn_cli_format(" It came from a temporary object.");
    if (strcmp(variable, "retval") == 0)
        return mdn_cli_format(" It came from the result of a function.");
    return mdn_cli_format(" It came from the local '%.*s'.", (int)strcspn(variable, "."), variable);
}

/* libc has a version of some functions for each CPU, such as __strchr_avx2. */
static char *as_called(const char *function)
{
    bool is_version = mdn_text_begins(function, "__str") || mdn_text_begins(function, "__mem");
    return is_version ? mdn_cli_format("%.*s", (int)strcspn(function + 2, "_"), function + 2)
                      : mdn_cli_format("%s", function);
}

char *mdn_describe_unset(const struct mdn_record *record, const char *function,
                         const char *variable)
{
    char *source = describe_source(record, variable), *callee = as_called(function), *text;
    if (record->type == MDN_RECORD_UNSET_BYTES)
        text = mdn_cli_format("%s was given %" PRIu64 " byte%s, and the one at offset %" PRIu64
                              " was never set.%s",
                              callee, record->access_bytes, record->access_bytes == 1 ? "" : "s",
                              record->address - record->source, source);
    else if (record->argument)
        text = mdn_cli_format("%s was given a value that was never set, as argument %u.%s", callee,
                              record->argument, source);
    else
        text = mdn_cli_format("A branch or an address depends on a value that was never set.%s",
                              source);
    free(source);
    free(callee);
    return text;
}
