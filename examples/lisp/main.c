/* lisp [--copying] [--limit-mib N] [--pause-us N] [FILE]: runs a file, or answers standard input.

   To build it, from the top of the project and after `make`:
       cc -O2 -Iinclude -o build/lisp examples/lisp/[a-z]*.c build/lib/libmidden.a */
#include "lisp.h"

#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* With `answering`, prints each value and carries on after errors. False if there were any. */
static bool run(FILE *input, bool answering)
{
    const midden_scope scope = midden_precise_open_scope(heap);
    volatile bool failed = false;
    if (setjmp(on_error)) {
        midden_precise_close_scope(&scope);
        failed = true;
    }
    while (answering || !failed) {
        if (answering && isatty(fileno(input)))
            fputs("> ", stdout);
        value expression = read_value(input);
        if (expression == END_OF_FILE)
            break;
        value result = eval(expression, NIL);
        if (answering && result != UNSPECIFIED) {
            print_value(stdout, result, true);
            putchar('\n');
        }
    }
    fclose(input);
    return !failed;
}

static bool start(const struct midden_precise_options *options)
{
    if (setjmp(on_error))
        return false;
    if (!start_values(options))
        return false;
    define_forms();
    define_primitives();
    return run(require_memory(fmemopen((void *)prelude, strlen(prelude), "r")), false);
}

static bool parse_options(int argc, char **argv, struct midden_precise_options *options)
{
    static const struct option known[] = {{"copying", no_argument, NULL, 'c'},
                                          {"limit-mib", required_argument, NULL, 'l'},
                                          {"pause-us", required_argument, NULL, 'p'},
                                          {0}};
    for (int option; (option = getopt_long(argc, argv, "", known, NULL)) != -1;) {
        char *end = "";
        unsigned long number = option == 'l' || option == 'p' ? strtoul(optarg, &end, 10) : 1;
        if (option == '?' || *end || !number || number > SIZE_MAX >> 20)
            return false;
        if (option == 'c')
            options->mode = MIDDEN_PRECISE_COPYING;
        else if (option == 'l')
            options->limit_bytes = number << 20;
        else
            options->pause_target_ns = number * 1000;
    }
    return argc - optind <= 1;
}

int main(int argc, char **argv)
{
    struct midden_precise_options options = {0};
    if (!parse_options(argc, argv, &options)) {
        fputs("usage: lisp [--copying] [--limit-mib N] [--pause-us N] [FILE]\n", stderr);
        return 2;
    }
    FILE *input = optind < argc ? fopen(argv[optind], "r") : stdin;
    if (!input) {
        perror(argv[optind]);
        return 2;
    }
    if (!start(&options))
        return 1;
    bool succeeded = run(input, input == stdin);
    midden_precise_destroy(heap);
    return !succeeded;
}
