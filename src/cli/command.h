/* What a subcommand is, and what all of them share. CMakeLists.txt says how to add one. */
#ifndef MDN_CLI_COMMAND_H
#define MDN_CLI_COMMAND_H

#include <getopt.h>

struct mdn_command {
    const char *name;
    const char *summary; /* one line, for `midden --help` */
    const char *usage;   /* what follows "midden NAME" */
    const char *help;    /* the rest of `midden NAME --help` */
    /* Returns the exit status. argv[0] is the subcommand's name. */
    int (*main)(int argc, char **argv);
};

/* From 125 up these follow env(1), to stay clear of the statuses that programs give. */
enum mdn_exit_status {
    MDN_EXIT_USAGE = 2,
    MDN_EXIT_OWN_FAILURE = 125,
    MDN_EXIT_CANNOT_RUN = 126,
    MDN_EXIT_NOT_FOUND = 127,
};

/* What each thread of the command needs. libdw keeps large tables on the stack. */
enum { MDN_CLI_STACK_BYTES = 2 << 20 };

#define MDN_PRINTF(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

/* Every table of options has this entry. */
#define MDN_OPTION_HELP                                                                            \
    {                                                                                              \
        "help", no_argument, NULL, 'h'                                                             \
    }

/* As getopt_long, but answers --help and bad options itself, and exits. Give long-only options
   values above 255. Begin `letters` with '+' to stop at the first word that is no option, as a
   subcommand that runs a program must. */
int mdn_command_next_option(const struct mdn_command *command, int argc, char **argv,
                            const char *letters, const struct option *options);

/* Says what is wrong with the command line and how it should read, and exits. */
_Noreturn void mdn_command_misused(const struct mdn_command *command, const char *format, ...)
    MDN_PRINTF(2);

/* Prints "midden: " and the message as a line of standard error, and exits. */
_Noreturn void mdn_cli_fail(int status, const char *format, ...) MDN_PRINTF(2);

/* A string from malloc. Exits if there is no memory. */
char *mdn_cli_format(const char *format, ...) MDN_PRINTF(1) __attribute__((returns_nonnull));

/* Exits with an error unless all that was printed reached standard output. */
void mdn_cli_flush(void);

/* Ends the command by this signal. Async-signal-safe. */
_Noreturn void mdn_cli_die_of(int number);

#endif
