/* midden report: shows a profile, or the hits of sampled guards. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/common/output.h"
#include "cli/reports/guard_hits.h"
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
    bool explains;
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
    {"explain", NULL, "print one hit from standard input; a process with\nsampled guards runs this",
     .flag = &choices.explains},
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

enum { LONGEST_LINE_BYTES = 4096 };

/* The other end of guards/hit.c. */
static int explain(void)
{
    struct stat input;
    if (fstat(STDIN_FILENO, &input) != 0 || !S_ISSOCK(input.st_mode))
        mdn_command_misused("--explain is only for processes with sampled guards to use");
    struct mdn_guard_log log = {0};
    for (char line[LONGEST_LINE_BYTES]; !log.other_version && fgets(line, sizeof line, stdin) &&
                                        !mdn_guard_log_add_line(&log, line);)
        continue;
    size_t shown = mdn_print_guard_hits(&log);
    free(log.hits.at);
    return shown && write(STDIN_FILENO, "", 1) == 1 ? EXIT_SUCCESS : MDN_EXIT_OWN_FAILURE;
}

/* A file with a NUL in its first line is no text, and may be endless. */
static struct mdn_guard_log read_hits(gzFile file, const char *path)
{
    struct mdn_guard_log log = {0};
    for (char line[LONGEST_LINE_BYTES]; gzgets(file, line, sizeof line);) {
        if (gztell(file) < (z_off_t)sizeof line && !strchr(line, '\n'))
            break;
        mdn_guard_log_add_line(&log, line);
    }
    int error;
    const char *reason = gzerror(file, &error);
    if (error != Z_OK)
        mdn_cli_fail(EXIT_FAILURE, "cannot read %s: %s", path,
                     error == Z_ERRNO ? strerror(errno) : reason);
    gzclose(file);
    if (log.other_version)
        fprintf(stderr,
                "midden: %s has hits in version %zu of their format, and this midden reads %d\n",
                path, (size_t)log.other_version, MDN_HIT_VERSION);
    if (log.bad_lines)
        fprintf(stderr, "midden: %s has %zu damaged line%s of hits\n", path, log.bad_lines,
                log.bad_lines == 1 ? "" : "s");
    if (!log.hits.count)
        mdn_cli_fail(EXIT_FAILURE,
                     "%s is not a Midden profile, and has no hits of guards; `midden profile` and "
                     "`midden snapshot` make profiles",
                     path);
    return log;
}

/* Findings are printed on standard error, so that is lent the output's place. */
static int report_hits(struct mdn_guard_log log, const struct format *format, const char *path)
{
    if (format != formats || choices.base_path)
        mdn_command_misused("hits of guards are shown only as text, and with no --base");
    struct mdn_output output = path ? mdn_output_open(path) : (struct mdn_output){.stream = stdout};
    FILE *errors = stderr;
    stderr = output.stream;
    size_t shown = mdn_print_guard_hits(&log);
    stderr = errors;
    fprintf(output.stream, "midden: %zu hit%s, %zu distinct\n", log.hits.count,
            log.hits.count == 1 ? "" : "s", shown);
    if (path)
        mdn_output_close(&output);
    free(log.hits.at);
    return EXIT_SUCCESS;
}

static int report(char **operands)
{
    if (choices.explains)
        return explain();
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

    gzFile file = mdn_profile_open(operands[0]);
    if (!mdn_profile_may_be_next(file))
        return report_hits(read_hits(file, operands[0]), format, path);
    struct mdn_profile profile = mdn_profile_read_from(file, operands[0]);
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
    .description =
        "Shows a profile from `midden profile` or `midden snapshot`. FILE may also be a log\n"
        "with hits of sampled guards in it, whose stacks are then named.\n",
    .options = options,
    .main = report,
};
