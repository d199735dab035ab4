/* An output is first written to a draft, which then takes the old file's place by rename(2).

   Where the file system allows it (O_TMPFILE), the draft has no name until it is whole, so not even
   SIGKILL leaves it behind. Otherwise a signal handler and an exit handler remove it.

   Some files can be written but not replaced: a mount point, or one in a folder that is not ours.
   The whole draft is copied over such a file, with its space reserved and signals blocked. */
#include "cli/common/output.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "cli/command.h"
#include "os/base.h"

/* The kernel's limit on links is in path_resolution(7). */
enum { MOST_LINKS = 40, MOST_PROMISES = 4 };

/* The signal handler reads these. */
static char *volatile draft_path; /* NULL while no draft has a name */
static const char *volatile promised[MOST_PROMISES];

static _Noreturn void give_up(const char *name)
{
    mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot write %s: %s", name, strerror(errno));
}

static void remove_draft(void)
{
    if (draft_path)
        unlink(draft_path);
    draft_path = NULL;
}

static void on_interruption(int number)
{
    remove_draft();
    for (size_t i = 0; i < MOST_PROMISES; i++) {
        const char *words[] = {"midden: interrupted, so ", promised[i], " was not written\n"};
        for (size_t word = 0; promised[i] && word < MDN_COUNT(words); word++)
            if (write(STDERR_FILENO, words[word], strlen(words[word])) < 0)
                break;
    }
    mdn_cli_die_of(number);
}

/* A signal that is ignored stays so, as nohup intends. */
static void watch_for_endings(void)
{
    static const int signals[] = {SIGHUP,  SIGINT,  SIGQUIT, SIGTERM,
                                  SIGALRM, SIGXCPU, SIGUSR1, SIGUSR2};
    static bool is_watching;
    if (is_watching)
        return;
    is_watching = true;
    struct sigaction old, ours = {.sa_handler = on_interruption};
    sigfillset(&ours.sa_mask);
    for (size_t i = 0; i < MDN_COUNT(signals); i++)
        if (sigaction(signals[i], NULL, &old) == 0 && old.sa_handler == SIG_DFL)
            sigaction(signals[i], &ours, NULL);
}

static void set_promised(const char *name, bool is_promised)
{
    for (size_t i = 0; i < MOST_PROMISES; i++)
        if (promised[i] == name)
            promised[i] = NULL;
    for (size_t i = 0; is_promised && i < MOST_PROMISES; i++)
        if (!promised[i]) {
            promised[i] = name;
            return;
        }
}

/* Returns the old mask. */
static sigset_t block_signals(void)
{
    sigset_t all, old;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &old);
    return old;
}

static bool is_one_file(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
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

/* Where a file that does not exist would be made. From malloc, or NULL. */
static char *future_path(const char *name)
{
    char *path = follow_links(name).path, *folder = beside(path, ".");
    char *real_folder = realpath(folder, NULL);
    char *future = real_folder ? mdn_cli_format("%s/%s", real_folder, basename(path)) : NULL;
    free(real_folder);
    free(folder);
    free(path);
    return future;
}

bool mdn_output_would_overwrite(const char *name, const char *other)
{
    struct stat a, b;
    if (!name || !other)
        return false;
    if (stat(name, &a) == 0)
        return stat(other, &b) == 0 && S_ISREG(a.st_mode) && is_one_file(&a, &b);
    char *first = future_path(name), *second = future_path(other);
    bool is_same = first && second && strcmp(first, second) == 0;
    free(first);
    free(second);
    return is_same;
}

/* Calls `make` with unused names beside `path` until it succeeds, and keeps that name in
   draft_path. Returns what `make` did, or -1. Signals must be blocked. */
static int name_draft(const char *path, int (*make)(const char *name, int argument), int argument)
{
    for (unsigned attempt = 0;; attempt++) {
        char *base = mdn_cli_format(".midden-%d-%u", getpid(), attempt), *name = beside(path, base);
        int result = make(name, argument), error = errno;
        free(base);
        if (result >= 0) {
            draft_path = name;
            atexit(remove_draft); /* the latest handler runs first */
            return result;
        }
        free(name);
        if ((errno = error) != EEXIST)
            return -1;
    }
}

static int create(const char *name, int mode)
{
    return open(name, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, mode);
}

static int link_descriptor(const char *name, int descriptor)
{
    char source[32];
    snprintf(source, sizeof source, "/proc/self/fd/%d", descriptor);
    return linkat(AT_FDCWD, source, AT_FDCWD, name, AT_SYMLINK_FOLLOW);
}

/* A new file beside `path`, or -1. It has a name only if it must. */
static int open_draft(const char *path, int mode)
{
    watch_for_endings();
    char *folder = beside(path, ".");
    /* It takes /proc to give it a name later. */
    int descriptor = access("/proc/self/fd", F_OK) == 0
                         ? open(folder, O_TMPFILE | O_RDWR | O_CLOEXEC, mode)
                         : -1;
    free(folder);
    if (descriptor >= 0)
        return descriptor;
    sigset_t mask = block_signals();
    descriptor = name_draft(path, create, mode);
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    return descriptor;
}

static void forget_draft(bool is_to_remove)
{
    char *path = draft_path;
    if (is_to_remove)
        remove_draft();
    draft_path = NULL;
    free(path);
}

const char *mdn_scratch_folder(void)
{
    const char *folder = getenv("TMPDIR");
    return folder && *folder ? folder : "/tmp";
}

int mdn_scratch_open(void)
{
    char *folder = mdn_cli_format("%s/", mdn_scratch_folder());
    int descriptor = open_draft(folder, 0600);
    if (descriptor < 0)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot make a file in %s: %s", folder, strerror(errno));
    forget_draft(true);
    free(folder);
    return descriptor;
}

/* As far as we may: only root can give a file away. */
static void copy_permissions(int draft, const char *path, const struct stat *old)
{
    static const char attribute[] = "system.posix_acl_access";
    char list[4096];
    ssize_t list_bytes = getxattr(path, attribute, list, sizeof list);
    bool has_group =
        fchown(draft, old->st_uid, old->st_gid) == 0 || fchown(draft, (uid_t)-1, old->st_gid) == 0;
    /* Another group must not gain the old one's rights. */
    mode_t mode = old->st_mode & (has_group ? 0777 : 0707 | (old->st_mode & 07) << 3);
    if (list_bytes > 0)
        fsetxattr(draft, attribute, list, (size_t)list_bytes, 0);
    else
        fremovexattr(draft, attribute);
    fchmod(draft, mode);
}

static struct mdn_output open_file(const char *name)
{
    struct mdn_output output = {.name = name, .path = follow_links(name).path};
    struct stat old;
    /* By the name, so that the kernel may refuse a stranger's link: see protected_symlinks. */
    bool exists = stat(name, &old) == 0;
    if (!exists && (errno != ENOENT || !*output.path))
        give_up(name);
    errno = EISDIR;
    if (exists && (S_ISDIR(old.st_mode) || access(output.path, W_OK) != 0))
        give_up(name);

    int draft = open_draft(output.path, exists ? 0600 : 0666);
    output.is_elsewhere =
        draft < 0 && exists && (errno == EACCES || errno == EPERM || errno == EROFS);
    if (output.is_elsewhere)
        draft = mdn_scratch_open();
    else if (draft >= 0 && exists)
        copy_permissions(draft, output.path, &old);
    if (draft < 0 || !(output.stream = fdopen(draft, "w")))
        give_up(name);
    return output;
}

void mdn_output_check(const char *name)
{
    if (mdn_output_is_stream(name))
        return;
    struct mdn_output output = open_file(name);
    fclose(output.stream);
    forget_draft(true);
    free(output.path);
}

void mdn_output_promise(const char *name)
{
    mdn_output_check(name);
    set_promised(name, !mdn_output_is_stream(name));
}

struct mdn_output mdn_output_open(const char *name)
{
    if (!mdn_output_is_stream(name)) {
        set_promised(name, true);
        return open_file(name);
    }
    fflush(stdout); /* which may be the same file */
    struct mdn_output output = {.stream = open_stream(name), .name = name};
    if (!output.stream)
        give_up(name);
    return output;
}

static bool replace(int draft, const char *path)
{
    if (!draft_path && link_descriptor(path, draft) == 0)
        return true;
    if ((!draft_path && name_draft(path, link_descriptor, draft) < 0) ||
        rename(draft_path, path) != 0)
        return false;
    forget_draft(false);
    return true;
}

static bool overwrite(int draft, const char *path)
{
    off_t done = 0, bytes = lseek(draft, 0, SEEK_END);
    int file = open(path, O_WRONLY | O_CLOEXEC);
    if (file < 0 ||
        (bytes && fallocate(file, FALLOC_FL_KEEP_SIZE, 0, bytes) != 0 && errno != EOPNOTSUPP))
        return false;
    while (done < bytes)
        if (sendfile(file, draft, &done, (size_t)(bytes - done)) <= 0)
            return false;
    forget_draft(true);
    return ftruncate(file, bytes) == 0 && close(file) == 0;
}

static void put_in_place(const struct mdn_output *output)
{
    int draft = fileno(output->stream);
    if (fsync(draft) != 0 && errno != EINVAL)
        give_up(output->name);
    sigset_t mask = block_signals();
    if (output->is_elsewhere || !replace(draft, output->path)) {
        bool is_fixed = output->is_elsewhere || errno == EBUSY || errno == EPERM;
        if (!is_fixed || !overwrite(draft, output->path))
            give_up(output->name);
    }
    set_promised(output->name, false);
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
}

void mdn_output_close(struct mdn_output *output)
{
    if (fflush(output->stream) != 0 || ferror(output->stream))
        give_up(output->name);
    if (output->path)
        put_in_place(output);
    if (fclose(output->stream) != 0)
        give_up(output->name);
    free(output->path);
}
