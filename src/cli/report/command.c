/* midden report: shows a profile. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/common/output.h"
#include "cli/report/report.h"

enum { OPTION_BASE = 256, OPTION_FORMAT, OPTION_TOP, MOST_ROWS = 1000000 };

extern const struct mdn_command mdn_command_report;

static const struct format {
    const char *name, *ending;
    void (*write)(FILE *stream, const struct mdn_report *report);
} formats[] = {
    {"text", ".txt", mdn_report_text},     {"html", ".html", mdn_report_html},
    {"json", ".json", mdn_report_json},    {"massif", ".massif", mdn_report_massif},
    {"pprof", ".pprof", mdn_report_pprof}, {"pprof", ".pb.gz", mdn_report_pprof},
};
static const struct format *const formats_end = formats + sizeof formats / sizeof *formats;

static const struct format *format_named(const char *name)
{
    for (const struct format *format = formats; format < formats_end; format++)
        if (strcasecmp(name, format->name) == 0)
            return format;
    mdn_command_misused(&mdn_command_report,
                        "--format takes text, html, json, massif or pprof, not '%s'", name);
}

static const struct format *format_for(const char *path)
{
    for (const struct format *format = formats; path && format < formats_end; format++)
        if (strlen(path) > strlen(format->ending) &&
            strcasecmp(path + strlen(path) - strlen(format->ending), format->ending) == 0)
            return format;
    return formats;
}

static size_t parse_rows(const char *text)
{
    char *end;
    unsigned long rows = strtoul(text, &end, 10);
    if (*end || rows < 1 || rows > MOST_ROWS)
        mdn_command_misused(&mdn_command_report, "--top takes a number from 1 to %d, not '%s'",
                            MOST_ROWS, text);
    return rows;
}

static void protect_input(const char *input, const char *output)
{
    if (mdn_output_would_overwrite(output, input))
        mdn_command_misused(&mdn_command_report, "the report would overwrite the profile %s",
                            input);
}

static int report(int argc, char **argv)
{
    static const struct option options[] = {
        {"base", required_argument, NULL, OPTION_BASE},
        {"format", required_argument, NULL, OPTION_FORMAT},
        {"output", required_argument, NULL, 'o'},
        {"top", required_argument, NULL, OPTION_TOP},
        MDN_OPTION_HELP,
        {0},
    };
    const struct format *format = NULL;
    const char *base_path = NULL, *path = NULL;
    size_t rows = 0;
    int option;
    while ((option = mdn_command_next_option(&mdn_command_report, argc, argv, "o:", options)) !=
           -1) {
        if (option == OPTION_BASE)
            base_path = optarg;
        else if (option == OPTION_FORMAT)
            format = format_named(optarg);
        else if (option == OPTION_TOP)
            rows = parse_rows(optarg);
        else if (option == 'o')
            path = strcmp(optarg, "-") == 0 ? NULL : optarg;
    }
    if (optind + 1 != argc)
        mdn_command_misused(&mdn_command_report, "name one profile");
    format = format ? format : format_for(path);
    if (format->write == mdn_report_massif && base_path)
        mdn_command_misused(&mdn_command_report, "the massif format cannot show growth");
    if (format->write == mdn_report_pprof && !path && isatty(STDOUT_FILENO))
        mdn_command_misused(&mdn_command_report, "the pprof format is binary; name a file with -o");
    if (format->write == mdn_report_html)
        mdn_report_require_html();
    protect_input(argv[optind], path);
    protect_input(base_path, path);
    if (path)
        mdn_output_promise(path);

    struct mdn_profile profile = mdn_profile_read(argv[optind]);
    struct mdn_profile base = base_path ? mdn_profile_read(base_path) : (struct mdn_profile){0};
    struct mdn_report made = mdn_report_make(&profile, base_path ? &base : NULL);
    made.most_rows = rows ? rows : made.most_rows;
    struct mdn_output output = path ? mdn_output_open(path) : (struct mdn_output){.stream = stdout};
    format->write(output.stream, &made);
    if (path)
        mdn_output_close(&output);
    mdn_report_free(&made);
    mdn_profile_free(&base);
    mdn_profile_free(&profile);
    return EXIT_SUCCESS;
}

const struct mdn_command mdn_command_report = {
    .name = "report",
    .summary = "Show a profile: its sites, its holders and what has grown",
    .usage = "FILE [--base EARLIER] [--format text|html|json|massif|pprof] [-o OUT]",
    .help = "Shows a profile from `midden profile` or `midden snapshot`.\n"
            "\n"
            "  --base EARLIER     also show growth since this profile\n"
            "  --format FORMAT    by default as OUT's name suggests, or else text\n"
            "  -o, --output OUT   write here, not to standard output\n"
            "  --top N            how many rows each list has, in text (10)\n"
            "  -h, --help         print this\n",
    .main = report,
};
