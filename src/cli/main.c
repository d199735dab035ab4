/* The midden command: picks a subcommand from those that were built. */
#include "cli/command.h"

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MDN_SUBCOMMAND(name) extern const struct mdn_command mdn_command_##name;
#include "subcommands.def"
#undef MDN_SUBCOMMAND

#define MDN_SUBCOMMAND(name) &mdn_command_##name,
static const struct mdn_command *const commands[] = {
#include "subcommands.def"
    NULL,
};

static void print_overview(FILE *stream)
{
    fputs("Usage: midden COMMAND [OPTIONS] [ARGS...]\n"
          "       midden --help | --version\n\n"
          "Midden manages the memory of C programs.\n\n"
          "Commands:\n",
          stream);
    for (size_t i = 0; commands[i]; i++)
        fprintf(stream, "  %-10s %s\n", commands[i]->name, commands[i]->summary);
    fputs("\n`midden COMMAND --help` describes one.\n", stream);
}

static const struct mdn_command *command_named(const char *name)
{
    for (size_t i = 0; commands[i]; i++)
        if (strcmp(commands[i]->name, name) == 0)
            return commands[i];
    if (MDN_MISSING_PACKAGES[0] && name[0] != '-')
        mdn_cli_fail(MDN_EXIT_USAGE,
                     "no command '%s': this midden has only `run`, because it was built without%s",
                     name, MDN_MISSING_PACKAGES);
    mdn_cli_fail(MDN_EXIT_USAGE, "unknown %s '%s'; `midden --help` lists them",
                 name[0] == '-' ? "option" : "command", name);
}

static int dispatch(int argc, char **argv)
{
    if (argc < 2) {
        print_overview(stderr);
        return MDN_EXIT_USAGE;
    }
    const char *word = argv[1];
    bool wants_help = !strcmp(word, "--help") || !strcmp(word, "-h") || !strcmp(word, "help");
    int status = 0;
    if (wants_help && argc > 2)
        status = mdn_command_invoke(command_named(argv[2]), 2, (char *[]){argv[2], "--help", NULL});
    else if (wants_help)
        print_overview(stdout);
    else if (!strcmp(word, "--version") || !strcmp(word, "-V"))
        puts("midden " MDN_VERSION);
    else
        status = mdn_command_invoke(command_named(word), argc - 1, argv + 1);
    mdn_cli_flush();
    return status;
}

int main(int argc, char **argv)
{
    return mdn_cli_start(dispatch, argc, argv);
}
