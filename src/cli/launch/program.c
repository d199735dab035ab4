/* Finding a program, and saying beforehand why Midden could not get into it. The dynamic loader
   is silent about most such cases, and the program would quietly run without us. */
#include "cli/command.h"
#include "cli/launch/elf_file.h"
#include "cli/launch/launch.h"

#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

/* The kernel's limits: see "Interpreter scripts" in execve(2). */
enum { SCRIPT_LINE_BYTES = 256, MAX_SCRIPT_DEPTH = 5 };

/* One file on the way from the program, through #! lines, to machine code. */
struct step {
    struct mdn_program *program;
    const char *path;
    int depth;
};

static void inspect(struct step step);

static _Noreturn void refuse(struct step step, int status, const char *reason)
{
    if (step.depth == 0)
        mdn_cli_fail(status, "cannot run %s: it %s", step.path, reason);
    mdn_cli_fail(status, "cannot run %s: its interpreter, %s, %s", step.program->path, step.path,
                 reason);
}

static bool may_execute(const char *path)
{
    return faccessat(AT_FDCWD, path, X_OK, AT_EACCESS) == 0;
}

char *mdn_program_search(const char *name)
{
    if (strchr(name, '/'))
        return mdn_cli_format("%s", name);
    const char *folders = getenv("PATH");
    char *copy = mdn_cli_format("%s", folders ? folders : "/bin:/usr/bin");
    char *found = NULL;
    for (char *rest = copy, *folder; (folder = strsep(&rest, ":"));) {
        char *path = mdn_cli_format("%s/%s", *folder ? folder : ".", name);
        struct stat status;
        bool is_file = stat(path, &status) == 0 && !S_ISDIR(status.st_mode);
        if (is_file && may_execute(path)) {
            free(found);
            found = path;
            break;
        }
        if (is_file && !found)
            found = path;
        else
            free(path);
    }
    free(copy);
    return found;
}

static void require_executable(struct step step, struct stat *status)
{
    if (stat(step.path, status) != 0) {
        if (errno == ENOENT || errno == ENOTDIR)
            refuse(step, MDN_EXIT_NOT_FOUND, "does not exist");
        refuse(step, MDN_EXIT_CANNOT_RUN, mdn_cli_format("is out of reach: %s", strerror(errno)));
    }
    if (S_ISDIR(status->st_mode))
        refuse(step, MDN_EXIT_CANNOT_RUN, "is a directory");
    if (!S_ISREG(status->st_mode))
        refuse(step, MDN_EXIT_CANNOT_RUN, "is not a regular file");
    if (!may_execute(step.path))
        refuse(step, MDN_EXIT_CANNOT_RUN, "is not executable (permission denied)");
}

static void require_unprivileged(struct step step, mode_t mode)
{
    const char *privilege = NULL;
    if (mode & S_ISUID)
        privilege = "is setuid";
    else if ((mode & S_ISGID) && (mode & S_IXGRP))
        privilege = "is setgid";
    else if (getxattr(step.path, "security.capability", NULL, 0) > 0)
        privilege = "has file capabilities";
    if (privilege)
        refuse(step, MDN_EXIT_CANNOT_RUN,
               mdn_cli_format("%s, and the dynamic loader does not preload libraries into a "
                              "program that gains privileges; try a plain copy of it",
                              privilege));
}

static const char *after_prefix(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0 ? text + strlen(prefix) : NULL;
}

static bool rpath_finds_libgc(char *rpath, const char *program)
{
    char *real_program = realpath(program, NULL);
    const char *origin = real_program ? dirname(real_program) : ".";
    bool found = false;
    for (char *folder; !found && (folder = strsep(&rpath, ":"));) {
        const char *tail = after_prefix(folder, "$ORIGIN");
        if (!tail)
            tail = after_prefix(folder, "${ORIGIN}");
        const char *start = tail ? origin : *folder ? "" : ".";
        if (!tail)
            tail = folder;
        char *library = mdn_cli_format("%s%s/libgc.so.1", start, tail);
        /* Only the loader knows what $LIB and $PLATFORM mean, so assume the worst. */
        found = strchr(tail, '$') || access(library, F_OK) == 0;
        free(library);
    }
    free(real_program);
    return found;
}

static void inspect_elf(struct step step, int descriptor)
{
    static const char *const faults[] = {
        [MDN_ELF_DAMAGED] = "has damaged ELF headers",
        [MDN_ELF_FOREIGN] = "is built for another architecture than Midden's libraries",
        [MDN_ELF_NO_PROGRAM] = "is a library or an object file, not a program",
        [MDN_ELF_STATIC] = "is statically linked, so no library can be loaded into it",
        [MDN_ELF_DYNAMIC] = NULL,
    };
    struct mdn_elf_file file = mdn_elf_file_read(descriptor);
    if (faults[file.kind])
        refuse(step, MDN_EXIT_CANNOT_RUN, faults[file.kind]);
    if (file.loader && strstr(file.loader, "/ld-musl-"))
        refuse(step, MDN_EXIT_CANNOT_RUN, "is built for musl, and Midden's libraries for glibc");
    if (file.loader && access(file.loader, F_OK) != 0)
        refuse(step, MDN_EXIT_CANNOT_RUN,
               mdn_cli_format("needs the dynamic loader %s, which does not exist", file.loader));
    step.program->has_sanitizer |= file.has_sanitizer;
    if (file.needs_sanitizer)
        refuse(step, MDN_EXIT_CANNOT_RUN,
               "is built with a sanitizer that replaces malloc itself; use a build without it");
    if (file.rpath && rpath_finds_libgc(file.rpath, step.path))
        step.program->rpath_finds_libgc = true;
    mdn_elf_file_release(&file);
}

static void inspect_script(struct step step, char *line)
{
    if (step.depth == MAX_SCRIPT_DEPTH)
        refuse(step, MDN_EXIT_CANNOT_RUN, "is one script too many in a chain of #! lines");
    line[strcspn(line, "\n")] = '\0';
    char *rest;
    char *interpreter = strtok_r(line, " \t", &rest);
    if (!interpreter) {
        step.program->is_bare_script = step.depth == 0;
        return;
    }
    /* `#!/usr/bin/env NAME` is only a way to reach NAME. */
    char *argument = strtok_r(NULL, " \t", &rest);
    const char *slash = strrchr(interpreter, '/');
    bool through_env = slash && strcmp(slash, "/env") == 0 && argument && argument[0] != '-' &&
                       !strchr(argument, '=');
    if (strchr(through_env ? argument : interpreter, '\r'))
        refuse(step, MDN_EXIT_CANNOT_RUN,
               "has a carriage return in its #! line; give it Unix line endings");

    inspect((struct step){step.program, interpreter, step.depth + 1});
    if (through_env) {
        char *path = mdn_program_search(argument);
        struct step next = {step.program, path ? path : argument, step.depth + 1};
        if (!path)
            refuse(next, MDN_EXIT_NOT_FOUND, "was not found on PATH");
        inspect(next);
        free(path);
    }
}

static void inspect(struct step step)
{
    struct stat status;
    require_executable(step, &status);

    char start[SCRIPT_LINE_BYTES + 1] = {0};
    int descriptor = open(step.path, O_RDONLY | O_CLOEXEC);
    ssize_t length = descriptor < 0 ? -1 : read(descriptor, start, SCRIPT_LINE_BYTES);
    if (descriptor < 0 && errno != EACCES)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot read %s: %s", step.path, strerror(errno));
    if (length < 0) {
        /* A program may be executable and not readable. */
        require_unprivileged(step, status.st_mode);
    } else if (memcmp(start, ELFMAG, SELFMAG) == 0) {
        require_unprivileged(step, status.st_mode);
        inspect_elf(step, descriptor);
    } else if (memcmp(start, "#!", 2) == 0) {
        inspect_script(step, start + 2);
    } else if (step.depth == 0) {
        step.program->is_bare_script = !memchr(start, '\0', (size_t)length);
    }
    if (descriptor >= 0)
        close(descriptor);
}

struct mdn_program mdn_program_find(char **argv)
{
    struct mdn_program program = {.argv = argv, .path = mdn_program_search(argv[0])};
    if (!program.path)
        mdn_cli_fail(MDN_EXIT_NOT_FOUND, "cannot run '%s': it was not found on PATH%s", argv[0],
                     access(argv[0], F_OK) == 0 ? "; for the one here, put ./ before it" : "");
    inspect((struct step){&program, program.path, 0});
    return program;
}

struct mdn_program mdn_program_find_for_study(char **argv)
{
    struct mdn_program program = mdn_program_find(argv);
    if (program.has_sanitizer)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE,
                     "cannot study %s: it is built with a sanitizer that replaces malloc itself; "
                     "use a build without it",
                     program.path);
    return program;
}
