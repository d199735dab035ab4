/* Starting a program with Midden's libraries inside it: find it, set up the environment, then
   become it or wait for it. On failure each function says why and exits. */
#ifndef MDN_CLI_LAUNCH_H
#define MDN_CLI_LAUNCH_H

#include <stdbool.h>
#include <sys/types.h>

struct mdn_program {
    char **argv;
    char *path;
    bool is_bare_script;    /* text with no #! line, which is for the shell */
    bool has_sanitizer;     /* linked in, with its own malloc */
    bool rpath_finds_libgc; /* its DT_RPATH, which outranks LD_LIBRARY_PATH, may hold a libgc */
};

/* From malloc: the first executable file of this name on PATH; failing that the first file; failing
   that NULL. */
char *mdn_program_search(const char *name);

/* Finds argv[0] as a shell would, and makes sure that libraries can be preloaded into it or,
   for a script, into its interpreter. */
struct mdn_program mdn_program_find(char **argv);

/* The same for a tool, which also needs the program to use the tool's malloc. */
struct mdn_program mdn_program_find_for_study(char **argv);

/* From malloc: the path of a file that is named from Midden's lib/ folder. */
char *mdn_launch_library(const char *name);

/* These change this process's environment, which the program inherits. */

void mdn_launch_set(const char *variable, const char *value);

/* Puts a library, named from Midden's lib/ folder, at the front of LD_PRELOAD, and tells it which
   system calls it may make. Call it before starting any thread. */
void mdn_launch_preload(const char *library);

/* Makes libgc.so.1 mean ours, to the program and those that it starts. */
void mdn_launch_replace_libgc(const struct mdn_program *program);

/* Replaces this process with the program. */
_Noreturn void mdn_launch_exec(const struct mdn_program *program);

struct mdn_ending {
    pid_t pid;
    int wait_status;
};

/* Runs the program as a child until it ends, passing on the signals sent to this process.
   Afterwards a closed pipe is an error like any other, so that it cannot cut a report short. */
struct mdn_ending mdn_launch_and_wait(const struct mdn_program *program);

/* From now on a failure of the command's own ends it as the child ended, not with its own status.
 */
void mdn_launch_keep_failure(struct mdn_ending ending);

/* Ends this process as the child ended: with its exit status, or by its signal. */
_Noreturn void mdn_launch_end_likewise(struct mdn_ending ending);

#endif
