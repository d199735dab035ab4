#include "cli/memcheck/options.h"

#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/channel/check_server.h"
#include "cli/command.h"
#include "cli/common/number.h"
#include "cli/common/text.h"
#include "cli/formats/text_file.h"

/* Scripts read this to learn which options they may use. */
#define VALGRIND_VERSION "3.19.0"

enum { DEFAULT_LEAK_KINDS = 1 << MDN_LEAK_DEFINITE | 1 << MDN_LEAK_POSSIBLE };

struct mdn_memcheck_options mdn_memcheck = {
    .verbosity = 1,
    .log = {MDN_TO_DESCRIPTOR, "2"},
    .demangles = true,
    .frames = 12,
    .shows_mismatched_frees = true,
    .leak_check = MDN_LEAK_CHECK_SUMMARY,
    .shown_leak_kinds = DEFAULT_LEAK_KINDS,
    .failing_leak_kinds = DEFAULT_LEAK_KINDS,
    .leak_frames = SIZE_MAX,
};

static bool wants_help, wants_version;
static const char *tool = "memcheck";

/* Each of these is false if the value will not do. */

static bool choose(const char *value, const char *choices, unsigned *position)
{
    *position = 0;
    for (size_t length; *choices; choices += length + (choices[length] == '|'), ++*position) {
        length = strcspn(choices, "|");
        if (strlen(value) == length && strncmp(value, choices, length) == 0)
            return true;
    }
    return false;
}

static bool show_leak_kinds(const char *value, unsigned if_yes, unsigned if_no)
{
    unsigned is_yes, *kinds = &mdn_memcheck.shown_leak_kinds;
    bool is_valid = choose(value, "no|yes", &is_yes);
    *kinds = is_yes ? *kinds | if_yes : *kinds & ~if_no;
    return is_valid;
}

static bool take_show_reachable(const char *value)
{
    return show_leak_kinds(value, MDN_ALL_LEAK_KINDS, 1 << MDN_LEAK_REACHABLE);
}

static bool take_show_possibly_lost(const char *value)
{
    return show_leak_kinds(value, 1 << MDN_LEAK_POSSIBLE, 1 << MDN_LEAK_POSSIBLE);
}

static bool take_leak_check(const char *value)
{
    return choose(strcmp(value, "yes") == 0 ? "full" : value, "no|summary|full",
                  &mdn_memcheck.leak_check);
}

static bool take_leak_resolution(const char *value)
{
    unsigned level;
    if (!choose(value, "low|med|high", &level))
        return false;
    mdn_memcheck.leak_frames = (size_t[]){2, 4, SIZE_MAX}[level];
    return true;
}

/* With "bad", later versions report only the misuse of descriptors. */
static bool take_track_fds(const char *value)
{
    return choose(strcmp(value, "bad") == 0 ? "no" : value, "no|yes|all", &mdn_memcheck.track_fds);
}

static bool take_markers(const char *value)
{
    mdn_memcheck.error_markers = value;
    return strchr(value, ',');
}

static bool take_alignment(const char *value)
{
    uint64_t *bytes = &mdn_memcheck.alignment;
    return mdn_parse_whole(value, 10, bytes) && *bytes && !(*bytes & (*bytes - 1));
}

static bool take_bounds(const char *value)
{
    return mdn_parse_bounds(*value ? value : "after", &mdn_memcheck.bounds);
}

struct option {
    const char *name;
    const char *value; /* what the help calls it; NULL if it takes none */
    const char *help;  /* NULL keeps it out of the help */
    char letter;
    bool may_lack_value;

    /* One of these says where it goes. A flag with a value is set by any but "no". */
    bool *flag;
    int step; /* of verbosity */
    const char **text;
    uint64_t *whole, least, most;
    unsigned *leak_kinds;
    struct mdn_words *list;
    struct mdn_destination *destination;
    bool (*take)(const char *value);
};

/* clang-format off */
static const struct option options[] = {
    {"error-exitcode", "N", "the status of a process that had errors (its own)",
     .whole = &mdn_memcheck.error_status, .most = INT_MAX},
    {"exit-on-first-error", "no|yes", "end a process at its first error",
     .flag = &mdn_memcheck.exits_on_first_error},
    {"leak-check", "no|summary|full", "how much to say of leaks (summary)",
     .take = take_leak_check},
    {"show-leak-kinds", "KINDS", "all, none, or some of definite, indirect,\n"
     "possible and reachable (definite,possible)", .leak_kinds = &mdn_memcheck.shown_leak_kinds},
    {"errors-for-leak-kinds", "KINDS", "which are errors (definite,possible)",
     .leak_kinds = &mdn_memcheck.failing_leak_kinds},
    {"show-reachable", "no|yes", "show every kind of leak", .take = take_show_reachable},
    {"show-possibly-lost", "no|yes", "show possible leaks (yes)", .take = take_show_possibly_lost},
    {"leak-resolution", "low|med|high", "tell leaks apart by 2, 4 or all frames (high)",
     .take = take_leak_resolution},
    {"show-mismatched-frees", "no|yes", "report free of what came from new (yes)",
     .flag = &mdn_memcheck.shows_mismatched_frees},
    {"track-fds", "no|yes|all", "list descriptors that are open at exit", .take = take_track_fds},
    {"suppressions", "FILE", "leave out what FILE names", .list = &mdn_memcheck.rule_files},
    {"gen-suppressions", "no|yes|all", "print a suppression after each error",
     .flag = &mdn_memcheck.generates_rules},
    {"trace-children", "no|yes", "check the programs that it runs",
     .flag = &mdn_memcheck.follows_exec},
    {"trace-children-skip", "GLOBS", "but not those with such a path",
     .text = &mdn_memcheck.skipped_paths},
    {"trace-children-skip-by-arg", "GLOBS", "nor those with such an argument",
     .text = &mdn_memcheck.skipped_arguments},
    {"child-silent-after-fork", "no|yes", "say nothing of forked children",
     .flag = &mdn_memcheck.silences_forks},
    {"log-file", "FILE", "where the text goes; %p is the process id,\n%q{NAME} a variable",
     .destination = &mdn_memcheck.log},
    {"log-fd", "N", "or a descriptor (2)", .destination = &mdn_memcheck.log},
    {"log-socket", "ADDRESS:PORT", "or a listener", .destination = &mdn_memcheck.log},
    {"xml", "no|yes", "report errors in XML", .flag = &mdn_memcheck.writes_xml},
    {"xml-file", "FILE", "where the XML goes", .destination = &mdn_memcheck.xml},
    {"xml-fd", "N", "or a descriptor", .destination = &mdn_memcheck.xml},
    {"xml-socket", "ADDRESS:PORT", "or a listener", .destination = &mdn_memcheck.xml},
    {"xml-user-comment", "TEXT", "put TEXT in the XML as it is", .text = &mdn_memcheck.xml_comment},
    {"num-callers", "N", "show N frames of each stack (12)",
     .whole = &mdn_memcheck.frames, .least = 1, .most = 500},
    {"fullpath-after", "TEXT", "show source paths from after TEXT",
     .list = &mdn_memcheck.path_prefixes},
    {"demangle", "no|yes", "make the names of C++ and Rust readable (yes)",
     .flag = &mdn_memcheck.demangles},
    {"time-stamp", "no|yes", "begin each line with the time", .flag = &mdn_memcheck.stamps_time},
    {"error-markers", "BEGIN,END", "put these lines around each error", .take = take_markers},
    {"show-error-list", "no|yes|all", "end with the errors and their counts",
     .flag = &mdn_memcheck.lists_errors},
    {"", NULL, "the same", 's', .flag = &mdn_memcheck.lists_errors},
    {"main-stacksize", "BYTES", "the limit of the main thread's stack",
     .whole = &mdn_memcheck.main_stack_bytes, .most = INT64_MAX},
    {"alignment", "N", "align blocks to N bytes, at most 16 (8)", .take = take_alignment},
    {"exact", "SIDE", "catch an access one byte past any block;\n"
     "with --exact=before, one byte before it", .may_lack_value = true, .take = take_bounds},
    {"trap", NULL, "raise SIGTRAP after each error, for a debugger", .flag = &mdn_memcheck.traps},
    {"tool", "NAME", NULL, .text = &tool},
    {"quiet", NULL, "print only errors", 'q', .step = -1},
    {"verbose", NULL, "as -s, and undoes one -q", 'v', .step = 1},
    {"version", NULL, "print the version", .flag = &wants_version},
    {"help", NULL, "print this", 'h', .flag = &wants_help},
    {"help-debug", NULL, NULL, .flag = &wants_help},
};

/* These tune valgrind's own machinery, or ask for what we do anyway. */
static const char needless[] =
    " allow-mismatched-debuginfo aspace-minaddr avg-transtab-entry-size command-line-only"
    " core-redzone-size db-command default-suppressions dsymutil enable-debuginfod error-limit"
    " fair-sched freelist-big-blocks freelist-vol ignore-range-below-sp input-fd keep-debuginfo"
    " keep-stacktraces kernel-variant max-guard-pages max-stackframe max-threads"
    " merge-recursive-frames num-transtab-sectors"
    " progress-interval px-default px-file-backed read-inline-info"
    " read-var-info redzone-size resync-filter run-cxx-freeres run-libc-freeres sanity-level"
    " scheduling-quantum show-below-main show-emwarns sigill-diagnostics sim-hints smc-check"
    " stats sym-offsets unw-stack-scan-frames unw-stack-scan-thresh valgrind-stacksize"
    " vex-guest-chase vex-guest-max-insns vex-iropt-level vex-iropt-register-updates"
    " vex-iropt-unroll-thresh vex-regalloc-version vgdb vgdb-poll vgdb-prefix"
    " vgdb-shadow-registers workaround-gcc296-bugs xtree-compress-strings xtree-leak-file"
    " xtree-memory-file ";

/* These ask for what we cannot do, unless they have one of the harmless values. */
static const struct unmet {
    const char *names, *harmless, *reason;
} unmet[] = {
    {" track-origins undef-value-errors expensive-definedness-checks ", " no auto ",
     "uninitialised values are not tracked"},
    {" partial-loads-ok ", " yes ", "a load that stays within its block's alignment is not seen"},
    {" malloc-fill free-fill ", "", "blocks are filled with a pointer that faults"},
    {" vgdb-error vgdb-stop-at db-attach ", " no none ", "there is no gdbserver; use --trap in gdb"},
    {" leak-check-heuristics ", " all ", "every heuristic is used"},
    {" ignore-ranges ", "", "use a suppression"},
    {" soname-synonyms ", " somalloc=nouserintercepts ", "a program keeps a malloc of its own"},
    {" extra-debuginfo-path debuginfo-server ", "", "debug files are read from the usual places"},
    {" xtree-memory xtree-leak ", " no none ", "use `midden profile`"},
    {" show-realloc-size-zero ", " no ", "realloc to no size is not reported"},
    {" realloc-zero-bytes-frees ", " yes ", "it frees, as in glibc"},
    {" modify-fds ", " no ", "descriptors keep their numbers"},
    {" require-text-symbol ", "", "symbols are not checked"},
    {" trace-malloc trace-signals trace-syscalls ", " no ", "calls are not traced"},
};
/* clang-format on */

/* By row of `unmet`, the last option that asked for it. */
static const char *unmet_words[MDN_COUNT(unmet)];

static _Noreturn void refuse(const char *what, const char *word, const char *source)
{
    mdn_cli_fail(MDN_MEMCHECK_EXIT_REFUSED, "%s: %s%s%s\nUse --help for more information.", what,
                 word, source ? ", in " : "", source ? source : "");
}

static bool store(const struct option *option, const char *value)
{
    if (option->whole)
        return mdn_parse_whole(value, mdn_text_begins(value, "0x") ? 16 : 10, option->whole) &&
               *option->whole >= option->least && *option->whole <= option->most;
    if (option->leak_kinds)
        return mdn_parse_leak_kinds(value, option->leak_kinds);
    if (option->take)
        return option->take(value);
    if (option->flag) {
        unsigned position = 1;
        bool is_valid = !option->value || choose(value, option->value, &position);
        *option->flag = position > 0;
        return is_valid;
    }
    if (option->destination) {
        const char *way = strchr(option->name, '-');
        *option->destination = (struct mdn_destination){strcmp(way, "-fd") == 0 ? MDN_TO_DESCRIPTOR
                                                        : strcmp(way, "-file") == 0 ? MDN_TO_FILE
                                                                                    : MDN_TO_SOCKET,
                                                        value};
        return *value;
    }
    if (option->list)
        mdn_list_push(option->list, value);
    else if (option->text)
        *option->text = value;
    mdn_memcheck.verbosity += option->step;
    return true;
}

/* False if there is no such option. */
static bool take_named(const char *name, const char *value, const char *word, const char *source)
{
    for (const struct option *option = options; option < options + MDN_COUNT(options); option++) {
        if (word[1] == '-' ? !*name || strcmp(name, option->name) != 0
                           : !word[1] || word[1] != option->letter || word[2])
            continue;
        bool is_well_formed =
            value ? option->value != NULL : !option->value || option->may_lack_value;
        if (!is_well_formed || !store(option, value ? value : ""))
            refuse(option->value
                       ? mdn_cli_format("Bad option, as --%s takes =%s", name, option->value)
                       : "Bad option, as it takes no value",
                   word, source);
        return true;
    }
    for (size_t i = 0; value && i < MDN_COUNT(unmet); i++) {
        if (mdn_text_is_among(name, unmet[i].names)) {
            unmet_words[i] = mdn_text_is_among(value, unmet[i].harmless) ? NULL : word;
            return true;
        }
    }
    return value && mdn_text_is_among(name, needless);
}

/* An option may begin with the tool that it is for, as --memcheck:leak-check=full does. */
static void take(const char *word, const char *source)
{
    const char *start = word + (mdn_text_begins(word, "--") ? 2 : strlen(word));
    size_t length = strcspn(start, ":=");
    mdn_list_push(&mdn_memcheck.given, word);
    if (start[length] == ':' && !mdn_text_begins(start, "memcheck:"))
        return;
    start += start[length] == ':' ? length + 1 : 0;
    const char *equals = strchrnul(start, '=');
    char *name = mdn_cli_format("%.*s", (int)(equals - start), start);
    if (word[0] != '-' || !take_named(name, *equals ? equals + 1 : NULL, word, source))
        refuse("Unknown option", word, source);
    free(name);
}

/* Parted by white space. Quotes keep a value whole, and a comment runs to the end of its line. */
static void take_words(const char *text, const char *source)
{
    static const char spaces[] = " \t\r\n";
    while (*(text += strspn(text, spaces))) {
        if (*text == '#') {
            text = strchrnul(text, '\n');
            continue;
        }
        MDN_LIST(char) word = {0};
        for (char quote = 0; *text && (quote || !strchr(spaces, *text)); text++) {
            if (*text == quote)
                quote = 0;
            else if (!quote && strchr("'\"", *text) && strchr(text + 1, *text))
                quote = *text;
            else
                mdn_list_push(&word, *text);
        }
        mdn_list_push(&word, '\0');
        take(word.at, source);
    }
}

/* Options can name files to overwrite, so one that another user could have written is not read. */
static void take_file(const char *path, struct stat *last)
{
    enum { MOST_BYTES = 1 << 20 };
    struct stat status;
    if (stat(path, &status) != 0 ||
        (status.st_dev == last->st_dev && status.st_ino == last->st_ino))
        return;
    *last = status;
    if (!S_ISREG(status.st_mode) || status.st_uid != geteuid() || status.st_mode & S_IWOTH) {
        fprintf(stderr,
                "midden-memcheck: %s was not read, as it is not a regular file of your own, or "
                "anyone may write to it\n",
                path);
        return;
    }
    char *text =
        mdn_text_file_read(path, MOST_BYTES, "a file of options", MDN_MEMCHECK_EXIT_REFUSED);
    take_words(text +
                   (mdn_text_begins(text, MDN_BYTE_ORDER_MARK) ? strlen(MDN_BYTE_ORDER_MARK) : 0),
               path);
    free(text);
}

static void take_defaults(void)
{
    const char *home = getenv("HOME"), *words = getenv("VALGRIND_OPTS");
    struct stat last = {0};
    if (home)
        take_file(mdn_cli_format("%s/.valgrindrc", home), &last);
    if (words)
        take_words(words, "VALGRIND_OPTS");
    take_file("./.valgrindrc", &last);
}

static void add_unmet(const char *word, const char *reason)
{
    char *before = mdn_memcheck.unmet;
    mdn_memcheck.unmet =
        mdn_cli_format("%s%s %s (%s)", before ? before : "midden-memcheck cannot honour",
                       before ? " or" : "", word, reason);
    free(before);
}

/* man/help.awk and packaging/completion.bash read this layout. */
static void print_help(void)
{
    enum { TERM_WIDTH = 32, GAP = 2 };
    puts("Usage: midden-memcheck [OPTIONS] PROGRAM [ARGS...]\n\n"
         "Finds heap bugs and leaks as `midden check` does, with the command line, defaults and\n"
         "reports of valgrind's Memcheck. It does not track uninitialised values. Options also\n"
         "come from ~/.valgrindrc, VALGRIND_OPTS and ./.valgrindrc. valgrind's other options are\n"
         "accepted, and one line names those that cannot be honoured.\n");
    for (const struct option *option = options; option < options + MDN_COUNT(options); option++) {
        if (!option->help)
            continue;
        int column = printf("  ");
        if (option->letter)
            column += printf("-%c%s", option->letter, *option->name ? ", " : "");
        if (*option->name)
            column += printf("--%s", option->name);
        if (option->value)
            column += printf(option->may_lack_value ? "[=%s]" : "=%s", option->value);
        for (const char *line = option->help; *line; column = 0) {
            int length = (int)strcspn(line, "\n");
            printf("%*s%.*s\n", GAP + (column < TERM_WIDTH ? TERM_WIDTH - column : 0), "", length,
                   line);
            line += length + (line[length] == '\n');
        }
    }
}

static void settle(void)
{
    if (mdn_memcheck.writes_xml && mdn_memcheck.xml.way == MDN_TO_NOWHERE)
        refuse("Bad option", "--xml=yes needs --xml-file, --xml-fd or --xml-socket", NULL);
    if (mdn_memcheck.exits_on_first_error && !mdn_memcheck.error_status)
        refuse("Bad option", "--exit-on-first-error=yes needs --error-exitcode", NULL);
    if (mdn_memcheck.writes_xml)
        mdn_memcheck.leak_check = MDN_LEAK_CHECK_FULL;
    mdn_memcheck.lists_errors |= mdn_memcheck.verbosity > 1;
    for (size_t i = 0; i < MDN_COUNT(unmet); i++)
        if (unmet_words[i])
            add_unmet(unmet_words[i], unmet[i].reason);
    if (mdn_memcheck.alignment > 16)
        add_unmet("--alignment", "blocks are aligned to 16 bytes at most");
}

void mdn_memcheck_read_options(char **argv)
{
    char **end = argv + 1;
    bool reads_defaults = true;
    for (; *end && **end == '-' && strcmp(*end, "--") != 0; end++)
        reads_defaults &= strcmp(*end, "--command-line-only=yes") != 0;
    if (reads_defaults)
        take_defaults();
    for (char **word = argv + 1; word < end; word++)
        take(*word, NULL);
    mdn_memcheck.command = argv[0];
    mdn_memcheck.program = end + (*end && strcmp(*end, "--") == 0);

    /* Before --help, with which configure scripts ask whether a tool is there. */
    if (strcmp(tool, "memcheck") != 0)
        mdn_cli_fail(MDN_MEMCHECK_EXIT_REFUSED,
                     "there is no tool '%s': this stands in for memcheck alone", tool);
    if (wants_help || wants_version) {
        if (wants_help)
            print_help();
        else
            puts("valgrind-" VALGRIND_VERSION "-midden-" MDN_VERSION);
        mdn_cli_flush();
        exit(EXIT_SUCCESS);
    }
    settle();
    if (!*mdn_memcheck.program)
        mdn_cli_fail(MDN_MEMCHECK_EXIT_REFUSED,
                     "no program specified\nUse --help for more information.");
}
