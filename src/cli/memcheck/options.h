/* valgrind's command line, as its manual gives it under "Core Command-line Options". */
#ifndef MDN_CLI_MEMCHECK_OPTIONS_H
#define MDN_CLI_MEMCHECK_OPTIONS_H

#include "cli/formats/finding.h"

/* valgrind's status for a command line or a file that it cannot use. */
enum { MDN_MEMCHECK_EXIT_REFUSED = 1 };

enum mdn_leak_check { MDN_LEAK_CHECK_NO, MDN_LEAK_CHECK_SUMMARY, MDN_LEAK_CHECK_FULL };
enum mdn_track_fds { MDN_TRACK_FDS_NO, MDN_TRACK_FDS_YES, MDN_TRACK_FDS_ALL };

/* Of the three ways to name one, the last that was given holds. */
struct mdn_destination {
    enum { MDN_TO_NOWHERE, MDN_TO_DESCRIPTOR, MDN_TO_FILE, MDN_TO_SOCKET } way;
    const char *name;
};

struct mdn_words {
    const char **at;
    size_t count;
};

struct mdn_memcheck_options {
    const char *command;
    struct mdn_words given; /* every option, from wherever it came */
    char **program;         /* and its arguments */
    char *unmet;            /* one line on the options that ask for what we cannot do, or NULL */

    int verbosity; /* 0 is quiet */
    struct mdn_destination log, xml;
    bool writes_xml, stamps_time, lists_errors, generates_rules, demangles;
    const char *xml_comment, *error_markers;
    struct mdn_words path_prefixes, rule_files;
    uint64_t frames;

    bool follows_exec, silences_forks;
    const char *skipped_paths, *skipped_arguments; /* globs, between commas */

    uint64_t error_status;
    bool exits_on_first_error, shows_mismatched_frees, traps;
    unsigned leak_check, track_fds;
    unsigned shown_leak_kinds, failing_leak_kinds;
    size_t leak_frames; /* that tell loss records apart */

    enum mdn_bounds bounds;
    uint64_t alignment, main_stack_bytes; /* 0 if they were not given */
};

extern struct mdn_memcheck_options mdn_memcheck;

/* Fills that from ~/.valgrindrc, VALGRIND_OPTS, ./.valgrindrc and the command line, in that order.
   Exits after --help or --version, and if any of them is wrong. */
void mdn_memcheck_read_options(char **argv);

#endif
