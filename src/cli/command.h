/* What a subcommand is, and what all of them share. docs/command.md says how to add one. */
#ifndef MDN_CLI_COMMAND_H
#define MDN_CLI_COMMAND_H

#include <stdbool.h>
#include <stdint.h>

/* One row drives parsing and --help, from which the man page and the completions are made. */
struct mdn_option {
    const char *name;
    const char *value; /* what the help calls its value; NULL if it takes none */
    const char *help;  /* may have several lines */
    char letter;
    const char *default_value; /* makes the value optional, and so it must follow an equals sign */

    /* One of these says what the value is, and where it goes. */
    bool *flag;
    const char **text;
    uint64_t *whole, *size;
    double *decimal;
    void (*take)(const char *value);

    uint64_t least, most; /* of a whole number or a size */
    const char *expected; /* for a complaint; by default, the range of a whole number */
};

struct mdn_command {
    const char *name;
    const char *summary;              /* one line, for `midden --help` */
    const char *usage;                /* what follows "midden NAME" */
    const char *description;          /* for `midden NAME --help` */
    const struct mdn_option *options; /* up to one with no name */
    bool runs_program;                /* so options end at the first operand */
    bool passes_options_on;           /* so those that are not its own are operands */
    /* Returns the exit status. The operands end with NULL. */
    int (*main)(char **operands);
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

/* For main: makes the process fit to work in, and calls `run`. */
int mdn_cli_start(int (*run)(int argc, char **argv), int argc, char **argv);

/* Reads the options, and calls its main. argv[0] is the subcommand's name. */
int mdn_command_invoke(const struct mdn_command *command, int argc, char **argv);

/* Says what is wrong with the running subcommand's command line and how it should read, and
   exits. */
_Noreturn void mdn_command_misused(const char *format, ...) MDN_PRINTF(1);

/* What messages begin with. */
extern const char *mdn_cli_name;

/* Prints that name and the message as a line of standard error, and exits. */
_Noreturn void mdn_cli_fail(int status, const char *format, ...) MDN_PRINTF(2);

/* A string from malloc. Exits if there is no memory. */
char *mdn_cli_format(const char *format, ...) MDN_PRINTF(1) __attribute__((returns_nonnull));

/* Exits with an error unless all that was printed reached standard output. */
void mdn_cli_flush(void);

/* Ends the command by this signal. Async-signal-safe. */
_Noreturn void mdn_cli_die_of(int number);

#endif
