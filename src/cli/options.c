/* Parsing and --help, from a subcommand's table of options. */
#include <getopt.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/command.h"
#include "cli/common/number.h"

enum { MOST_OPTIONS = 32, FIRST_LONG_ONLY = 256 };

static const struct mdn_command *running;

/* The running subcommand's, and then --help. */
static struct mdn_option options[MOST_OPTIONS];
static int option_count;

static _Noreturn void exit_with_usage(void)
{
    fprintf(stderr, "Usage: midden %s %s\n`midden %s --help` says more.\n", running->name,
            running->usage, running->name);
    exit(MDN_EXIT_USAGE);
}

void mdn_command_misused(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "midden %s: ", running->name);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    exit_with_usage();
}

/* man/help.awk and packaging/completion.bash read this layout. */
static void print_help(const char *no_value)
{
    enum { INDENT = 2, GAP = 3 };
    char terms[MOST_OPTIONS][64];
    int width = 0;
    (void)no_value;
    for (int i = 0; i < option_count; i++) {
        const struct mdn_option *option = &options[i];
        const char *before = option->default_value ? "[=" : option->value ? " " : "";
        int length =
            snprintf(terms[i], sizeof terms[i], "%s--%s%s%s%s",
                     option->letter ? (char[]){'-', option->letter, ',', ' ', 0} : "", option->name,
                     before, option->value ? option->value : "", option->default_value ? "]" : "");
        width = length > width ? length : width;
    }
    printf("Usage: midden %s %s\n\n%s\n", running->name, running->usage, running->description);
    for (int i = 0; i < option_count; i++) {
        const char *term = terms[i];
        for (const char *line = options[i].help; *line; term = "") {
            int length = (int)strcspn(line, "\n");
            printf("%*s%-*s%.*s\n", INDENT, "", width + GAP, term, length, line);
            line += length + (line[length] == '\n');
        }
    }
    mdn_cli_flush();
    exit(EXIT_SUCCESS);
}

static bool is_in_range(const struct mdn_option *option, uint64_t number)
{
    return number >= option->least && number <= option->most;
}

/* False if the value will not do. */
static bool store(const struct mdn_option *option, const char *value)
{
    if (option->whole)
        return mdn_parse_whole(value, 10, option->whole) && is_in_range(option, *option->whole);
    if (option->size)
        return mdn_parse_size(value, option->size) && is_in_range(option, *option->size);
    if (option->decimal)
        return mdn_parse_decimal(value, option->decimal);
    if (option->flag)
        *option->flag = true;
    else if (option->text)
        *option->text = value;
    else
        option->take(value);
    return true;
}

static _Noreturn void refuse(const struct mdn_option *option, const char *value)
{
    if (option->expected)
        mdn_command_misused("--%s takes %s, not '%s'", option->name, option->expected, value);
    mdn_command_misused("--%s takes a whole number from %" PRIu64 " to %" PRIu64 ", not '%s'",
                        option->name, option->least, option->most, value);
}

/* Takes a word if it is one of our options, spelled in full. Gives how many words that used. */
static int take_own_option(char **words)
{
    for (const struct mdn_option *option = options; option < options + option_count; option++) {
        size_t length = strlen(option->name);
        if (strncmp(words[0], "--", 2) != 0 || strncmp(words[0] + 2, option->name, length) != 0)
            continue;
        const char *rest = words[0] + 2 + length, *value = *rest ? rest + 1 : words[1];
        if (*rest && (*rest != '=' || !option->value))
            continue;
        if (option->value && !value)
            mdn_command_misused("--%s needs a value", option->name);
        if (!store(option, value))
            refuse(option, value);
        return option->value && !*rest ? 2 : 1;
    }
    return 0;
}

static char **without_own_options(char **words)
{
    char **kept = words;
    for (char **word = words; *word;) {
        int used = take_own_option(word);
        word += used;
        if (!used)
            *kept++ = *word++;
    }
    *kept = NULL;
    return words;
}

int mdn_command_invoke(const struct mdn_command *command, int argc, char **argv)
{
    running = command;
    for (; command->options[option_count].name; option_count++)
        options[option_count] = command->options[option_count];
    options[option_count++] =
        (struct mdn_option){"help", NULL, "print this", 'h', .take = print_help};
    if (command->passes_options_on && !(argc == 2 && strcmp(argv[1], "-h") == 0))
        return command->main(without_own_options(argv + 1));

    struct option names[MOST_OPTIONS + 1] = {0};
    char letters[2 * MOST_OPTIONS + 2] = "",
                                    *end = stpcpy(letters, command->runs_program ? "+" : "");
    for (int i = 0; i < option_count; i++) {
        const struct mdn_option *option = &options[i];
        names[i] = (struct option){option->name,
                                   option->default_value ? optional_argument
                                   : option->value       ? required_argument
                                                         : no_argument,
                                   NULL, option->letter ? option->letter : FIRST_LONG_ONLY + i};
        if (option->letter)
            end = stpcpy(end, (char[]){option->letter, option->value ? ':' : 0, 0});
    }
    /* getopt_long begins its complaints with argv[0]. */
    argv[0] = mdn_cli_format("midden %s", command->name);
    for (int code; (code = getopt_long(argc, argv, letters, names, NULL)) != -1;) {
        if (code == '?')
            exit_with_usage();
        for (int i = 0; i < option_count; i++)
            if (names[i].val == code &&
                !store(&options[i], optarg ? optarg : options[i].default_value))
                refuse(&options[i], optarg);
    }
    return command->main(argv + optind);
}
