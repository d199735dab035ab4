#include "cli/common/output.h"

#include <errno.h>
#include <limits.h>
#include <linux/magic.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "cli/command.h"

/* The kernel's limit: see path_resolution(7). */
enum { MOST_LINKS = 40 };

static _Noreturn void give_up(const struct mdn_output *output)
{
    int error = errno;
    if (output->temporary)
        unlink(output->temporary);
    mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot write %s: %s", output->name, strerror(error));
}

static bool is_one_file(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

bool mdn_output_would_overwrite(const char *name, const char *other)
{
    struct stat a, b;
    return name && other && stat(name, &a) == 0 && stat(other, &b) == 0 && S_ISREG(a.st_mode) &&
           is_one_file(&a, &b);
}

/* The path of a file in the same folder as another. From malloc. */
static char *beside(const char *path, const char *name)
{
    return mdn_cli_format("%.*s%s", (int)(basename(path) - path), path, name);
}

/* Where a name leads, whether or not a file is there yet. A link in /proc stands for an open file,
   which its text may no longer name, so it is not followed. */
struct destination {
    char *path; /* from malloc */
    bool is_open_file;
};

static struct destination follow_links(const char *name)
{
    char *path = mdn_cli_format("%s", name), target[PATH_MAX];
    for (int links = 0; links < MOST_LINKS; links++) {
        ssize_t length = readlink(path, target, sizeof target - 1);
        if (length < 0)
            break;
        target[length] = '\0';
        struct statfs system;
        char *folder = beside(path, ".");
        bool is_in_proc = statfs(folder, &system) == 0 && system.f_type == PROC_SUPER_MAGIC;
        free(folder);
        if (is_in_proc)
            return (struct destination){path, true};
        char *next = beside(target[0] == '/' ? "" : path, target);
        free(path);
        path = next;
    }
    return (struct destination){path, false};
}

bool mdn_output_is_stream(const char *name)
{
    struct destination destination = follow_links(name);
    free(destination.path);
    struct stat status;
    return stat(name, &status) == 0 && !S_ISDIR(status.st_mode) &&
           (!S_ISREG(status.st_mode) || destination.is_open_file);
}

/* A descriptor of our own is used as it is. Opening it again would empty a file that is being
   appended to, and fails for a socket. */
static FILE *open_stream(const char *name)
{
    struct destination destination = follow_links(name);
    int descriptor = (int)strtol(basename(destination.path), NULL, 10);
    free(destination.path);
    struct stat named, own;
    bool is_own = destination.is_open_file && stat(name, &named) == 0 &&
                  fstat(descriptor, &own) == 0 && is_one_file(&named, &own);
    if (!is_own)
        return fopen(name, "w");
    int copy = dup(descriptor);
    return copy < 0 ? NULL : fdopen(copy, "w");
}

/* The old file's, or what a new one would get. */
static mode_t mode_for(const struct mdn_output *output)
{
    struct stat status;
    if (stat(output->path, &status) != 0) {
        if (errno != ENOENT || !*output->path)
            give_up(output);
        mode_t mask = umask(0);
        umask(mask);
        return 0666 & ~mask;
    }
    errno = EISDIR;
    if (S_ISDIR(status.st_mode) || access(output->path, W_OK) != 0)
        give_up(output);
    return status.st_mode & 0777;
}

static struct mdn_output open_temporary(const char *name)
{
    struct mdn_output output = {.name = name, .path = follow_links(name).path};
    mode_t mode = mode_for(&output);
    char *temporary = beside(output.path, ".midden-XXXXXX");
    int descriptor = mkstemp(temporary);
    if (descriptor < 0)
        give_up(&output);
    output.temporary = temporary;
    fchmod(descriptor, mode);
    if (!(output.stream = fdopen(descriptor, "w")))
        give_up(&output);
    return output;
}

void mdn_output_check(const char *name)
{
    if (mdn_output_is_stream(name))
        return;
    struct mdn_output output = open_temporary(name);
    fclose(output.stream);
    unlink(output.temporary);
    free(output.temporary);
    free(output.path);
}

struct mdn_output mdn_output_open(const char *name)
{
    signal(SIGXFSZ, SIG_IGN); /* so that a limit on file size is an error like a full disk */
    if (!mdn_output_is_stream(name))
        return open_temporary(name);
    struct mdn_output output = {.stream = open_stream(name), .name = name};
    if (!output.stream)
        give_up(&output);
    return output;
}

void mdn_output_close(struct mdn_output *output)
{
    if (fflush(output->stream) != 0 || ferror(output->stream) ||
        (output->temporary && fsync(fileno(output->stream)) != 0 && errno != EINVAL) ||
        fclose(output->stream) != 0 ||
        (output->temporary && rename(output->temporary, output->path) != 0))
        give_up(output);
    free(output->temporary);
    free(output->path);
}
