#include "cli/compile/compiler.h"

#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/launch/launch.h"

/* Counts the runs of `midden cc` that lead to this one, by its length. CC may name a script that
   runs us, and so may even `cc`. */
#define NESTING_VARIABLE "MIDDEN_CC_NESTING"

/* Debian's packages of Clang have only a name with the version, unless `clang` is installed too. */
enum { OLDEST_CLANG = 14, NEWEST_CLANG = 40 };

static char **command_line(const struct mdn_compiler *compiler, mdn_words arguments)
{
    mdn_words line = {0};
    for (size_t i = 0; i < compiler->command.count; i++)
        mdn_list_push(&line, compiler->command.at[i]);
    for (size_t i = 0; i < arguments.count; i++)
        mdn_list_push(&line, arguments.at[i]);
    mdn_list_push(&line, NULL);
    return (char **)line.at;
}

/* The first line that it prints for this option, which is empty if it cannot be run. */
static char *ask(const struct mdn_compiler *compiler, const char *option)
{
    char **line = command_line(compiler, (mdn_words){&option, 1}), *answer = NULL;
    int ends[2];
    pid_t child;
    posix_spawn_file_actions_t actions;
    if (pipe2(ends, O_CLOEXEC) != 0 || posix_spawn_file_actions_init(&actions) != 0 ||
        posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO) != 0)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot run %s: %s", line[0], strerror(errno));
    bool has_started = posix_spawnp(&child, line[0], &actions, NULL, line, environ) == 0;
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);
    FILE *output = mdn_needed(fdopen(ends[0], "r"));
    bool has_answer = getdelim(&answer, &(size_t){0}, '\0', output) > 0;
    fclose(output);
    if (has_started)
        waitpid(child, NULL, 0);
    char *first = mdn_cli_format("%.*s", has_answer ? (int)strcspn(answer, "\n") : 0,
                                 has_answer ? answer : "");
    free(answer);
    free(line);
    return first;
}

/* Its name usually tells, which saves a process for each file. */
static bool is_clang(const struct mdn_compiler *compiler)
{
    const char *given = compiler->command.at[compiler->command.count - 1];
    char *path = mdn_program_search(given), *real = path ? realpath(path, NULL) : NULL;
    const char *name = real ? basename(real) : "";
    bool answer = strstr(name, "clang");
    if (!answer && !strstr(name, "gcc") && !strstr(name, "g++"))
        answer = strstr(ask(compiler, "--version"), "clang");
    free(path);
    free(real);
    return answer;
}

/* Its words are parted at spaces, unless the whole is a file. */
static struct mdn_compiler compiler_named(const char *command)
{
    struct mdn_compiler compiler = {0};
    const char *separators = access(command, F_OK) == 0 ? "" : " \t";
    char *rest = mdn_cli_format("%s", command);
    for (const char *word; (word = strsep(&rest, separators));)
        if (*word)
            mdn_list_push(&compiler.command, word);
    if (!compiler.command.count)
        mdn_command_misused("the compiler's name is empty");
    compiler.is_clang = is_clang(&compiler);
    return compiler;
}

static const char *setting(const char *variable)
{
    const char *value = getenv(variable);
    return value && *value ? value : NULL;
}

int mdn_compiler_version(const struct mdn_compiler *compiler)
{
    return (int)strtol(ask(compiler, "-dumpversion"), NULL, 10);
}

/* The name of an installed Clang, or NULL. The usual one gives way if it is older than wanted. */
static const char *find_clang(bool is_cxx, int wanted_version)
{
    const char *name = is_cxx ? "clang++" : "clang";
    const char *usual = mdn_program_search(name), *path = NULL;
    if (usual && (wanted_version == OLDEST_CLANG || mdn_compiler_version(&(struct mdn_compiler){
                                                        {&usual, 1}, true}) >= wanted_version))
        return usual;
    for (int version = NEWEST_CLANG; !path && version >= OLDEST_CLANG; version--)
        path = mdn_program_search(mdn_cli_format("%s-%d", name, version));
    return path ? path : usual;
}

static size_t count_nesting(void)
{
    const char *outer = setting(NESTING_VARIABLE);
    size_t depth = outer ? strlen(outer) : 0;
    if (depth > 2)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE,
                     "the compiler runs midden again; name the real one with --compiler");
    mdn_launch_set(NESTING_VARIABLE, mdn_cli_format("%s+", outer ? outer : ""));
    return depth;
}

struct mdn_compiler mdn_compiler_choose(const char *chosen, bool is_cxx, bool needs_clang)
{
    const char *usual = count_nesting() ? NULL : setting(is_cxx ? "CXX" : "CC");
    chosen = chosen ? chosen : setting(is_cxx ? "MIDDEN_CXX" : "MIDDEN_CC");
    if (chosen) {
        struct mdn_compiler compiler = compiler_named(chosen);
        if (needs_clang && !compiler.is_clang)
            mdn_cli_fail(MDN_EXIT_USAGE, "--uninitialized needs Clang, and '%s' is not that",
                         chosen);
        return compiler;
    }
    if (usual && !strstr(usual, "midden")) {
        struct mdn_compiler compiler = compiler_named(usual);
        if (compiler.is_clang || !needs_clang)
            return compiler;
    }
    const char *found = needs_clang ? NULL : mdn_program_search(is_cxx ? "c++" : "cc");
    found = found || needs_clang ? found : mdn_program_search(is_cxx ? "g++" : "gcc");
    found = found ? found
                  : find_clang(is_cxx, needs_clang && is_cxx ? MDN_OLDEST_CLANG_FOR_EXCEPTIONS
                                                             : OLDEST_CLANG);
    if (!found)
        mdn_cli_fail(MDN_EXIT_NOT_FOUND, "%s; install %s, or name it with --compiler",
                     needs_clang ? "--uninitialized needs Clang, which was not found on PATH"
                                 : "neither GCC nor Clang was found on PATH",
                     needs_clang ? "clang" : "one");
    return compiler_named(found);
}

char *mdn_compiler_runtime(const struct mdn_compiler *clang, const char *part, const char *suffix)
{
    /* Where each target has a folder of its own, the names lack the CPU's. */
    struct utsname machine = {0};
    uname(&machine);
    char *folder = ask(clang, "-print-runtime-dir");
    char *path = mdn_cli_format("%s/libclang_rt.%s%s", folder, part, suffix);
    if (access(path, R_OK) != 0)
        path = mdn_cli_format("%s/lib/linux/libclang_rt.%s-%s%s", ask(clang, "-print-resource-dir"),
                              part, machine.machine, suffix);
    if (access(path, R_OK) != 0)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE,
                     "cannot read %s; it comes with Clang's runtime (libclang-rt-dev)", path);
    return path;
}

void mdn_compiler_run(const struct mdn_compiler *compiler, mdn_words arguments)
{
    char **line = command_line(compiler, arguments);
    execvp(line[0], line);
    mdn_cli_fail(errno == ENOENT ? MDN_EXIT_NOT_FOUND : MDN_EXIT_CANNOT_RUN,
                 "cannot run the compiler, %s: %s", line[0], strerror(errno));
}
