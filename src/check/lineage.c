/* A program can be started in too many ways to catch them all, so one that is not to be checked
   finds that out for itself, and starts again without us. No other constructor has run by then. */
#include "check/lineage.h"

#include <limits.h>
#include <sys/auxv.h>

#include "check/channel.h"
#include "check/wrapped.h"

/* Takes from the front of one of the loader's lists what the command put there. The variable stays,
   even if empty: some runtimes find the auxiliary vector by counting the variables. */
static void drop_own_entries(char **environment, const char *assignment)
{
    const char *library = mdn_channel_library_path(), *slash = strrchr(library, '/');
    for (char **entry = environment; slash && *entry; entry++) {
        if (strncmp(*entry, assignment, strlen(assignment)) != 0)
            continue;
        char *list = *entry + strlen(assignment), *rest = list;
        while (strncmp(rest, library, (size_t)(slash - library)) == 0) {
            rest += strcspn(rest, ": ");
            rest += *rest != '\0';
        }
        size_t kept_bytes = strlen(rest);
        memmove(list, rest, kept_bytes);
        memset(list + kept_bytes, 0, (size_t)(rest - list));
    }
}

static void hide_from_children(char **environment)
{
    drop_own_entries(environment, "LD_PRELOAD=");
    drop_own_entries(environment, "LD_LIBRARY_PATH=");
}

/* For a script, the file and the arguments are already the interpreter's. */
static void start_again(char **arguments, char **environment)
{
    static char file[PATH_MAX];
    if (MDN_REAL(readlink)("/proc/self/exe", file, sizeof file - 1) > 0)
        MDN_REAL(execve)(file, arguments, environment);
}

static struct mdn_reply announce(char **arguments)
{
    const char *path = (const char *)getauxval(AT_EXECFN);
    path = path ? path : "";
    struct mdn_record record = {.type = MDN_RECORD_STARTED, .text_bytes = strlen(path) + 1};
    for (char **word = arguments; *word; word++)
        record.text_bytes += strlen(*word) + 1;
    struct mdn_report report;
    mdn_report_begin(&report);
    mdn_report_add(&report, &record);
    mdn_report_add_text(&report, path, strlen(path) + 1);
    for (char **word = arguments; *word; word++)
        mdn_report_add_text(&report, *word, strlen(*word) + 1);
    mdn_report_end(&report);
    return report.reply;
}

void mdn_lineage_start(char **arguments, char **environment)
{
    bool is_unwanted = announce(arguments).order == MDN_ORDER_LEAVE;
    if (is_unwanted || !mdn_check_options.follows_exec)
        hide_from_children(environment);
    if (is_unwanted)
        start_again(arguments, environment);
}
