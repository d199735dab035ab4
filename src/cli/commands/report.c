/* midden report: shows a profile. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/common/output.h"
#include "cli/reports/profile.h"

static const struct format {
    const char *name, *ending;
    void (*write)(FILE *stream, const struct mdn_digest *report);
} formats[] = {
    {"text", ".txt", mdn_profile_report_text},     {"html", ".html", mdn_profile_report_html},
    {"json", ".json", mdn_profile_report_json},    {"massif", ".massif", mdn_profile_report_massif},
    {"pprof", ".pprof", mdn_profile_report_pprof}, {"pprof", ".pb.gz", mdn_profile_report_pprof},
};
static const struct format *const formats_end = formats + sizeof formats / sizeof *formats;

static struct {
    const struct format *format;
    const char *base_path, *path;
    uint64_t rows;
} choices;

static void take_format(const char *name)
{
    for (choices.format = formats; choices.format < formats_end; choices.format++)
        if (strcasecmp(name, choices.format->name) == 0)
            return;
    mdn_command_misused("--format takes text, html, json, massif or pprof, not '%s'", name);
}

static const struct mdn_option options[] = {
    {"base", "EARLIER", "also show growth since this profile", .text = &choices.base_path},
    {"format", "FORMAT", "by default as OUT's name suggests, or else text", .take = take_format},
    {"output", "OUT", "write here, not to standard output", 'o', .text = &choices.path},
    {"top", "N", "how many rows each list has, in text (10)", .whole = &choices.rows, .least = 1,
     .most = 1000000, .expected = "a number from 1 to 1000000"},
    {0},
};

static const struct format *format_for(const char *path)
{
    for (const struct format *format = formats; path && format < formats_end; format++)
        if (strlen(path) > strlen(format->ending) &&
            strcasecmp(path + strlen(path) - strlen(format->ending), format->ending) == 0)
            return format;
    return formats;
}

static void protect_input(const char *input, const char *output)
{
    if (mdn_output_would_overwrite(output, input))
        mdn_command_misused("the report would overwrite the profile %s", input);
}

static int report(char **operands)
{
    const char *base_path = choices.base_path;
    const char *path = choices.path && strcmp(choices.path, "-") != 0 ? choices.path : NULL;
    if (!operands[0] || operands[1])
        mdn_command_misused("name one profile");
    const struct format *format = choices.format ? choices.format : format_for(path);
    if (format->write == mdn_profile_report_massif && base_path)
        mdn_command_misused("the massif format cannot show growth");
    if (format->write == mdn_profile_report_pprof && !path && isatty(STDOUT_FILENO))
        mdn_command_misused("the pprof format is binary; name a file with -o");
    protect_input(operands[0], path);
    protect_input(base_path, path);
    if (path)
        mdn_output_promise(path);

    struct mdn_profile profile = mdn_profile_read(operands[0]);
    struct mdn_profile base = base_path ? mdn_profile_read(base_path) : (struct mdn_profile){0};
    struct mdn_digest made = mdn_digest_make(&profile, base_path ? &base : NULL);
    made.most_rows = choices.rows ? choices.rows : made.most_rows;
    struct mdn_output output = path ? mdn_output_open(path) : (struct mdn_output){.stream = stdout};
    format->write(output.stream, &made);
    if (path)
        mdn_output_close(&output);
    mdn_digest_free(&made);
    mdn_profile_free(&base);
    mdn_profile_free(&profile);
    return EXIT_SUCCESS;
}

const struct mdn_command mdn_command_report = {
    .name = "report",
    .summary = "Show a profile: its sites, its holders and what has grown",
    .usage = "FILE [--base EARLIER] [--format text|html|json|massif|pprof] [-o OUT]",
    .description = "Shows a profile from `midden profile` or `midden snapshot`.\n",
    .options = options,
    .main = report,
};
