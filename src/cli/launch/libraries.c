/* Finding Midden's libraries, and naming them to the dynamic loader. */
#include "cli/command.h"
#include "cli/launch/filters.h"
#include "cli/launch/launch.h"
#include "os/host.h"

#include <errno.h>
#include <inttypes.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/stat.h>
#include <unistd.h>

/* The loader splits its lists at the first three and expands the last, with no way to quote. */
static bool loader_can_read(const char *path)
{
    return !strpbrk(path, " :;$");
}

static uint64_t fnv1a_hash(const char *text)
{
    uint64_t hash = 0xcbf29ce484222325;
    for (; *text; text++)
        hash = (hash ^ (unsigned char)*text) * 0x100000001b3;
    return hash;
}

/* Whoever can write there chooses the code that the program loads. */
static bool make_own_folder(const char *path)
{
    struct stat status;
    if (mkdir(path, 0755) != 0 && errno != EEXIST)
        return false;
    return lstat(path, &status) == 0 && S_ISDIR(status.st_mode) && status.st_uid == geteuid() &&
           !(status.st_mode & (S_IWGRP | S_IWOTH));
}

static bool make_link(const char *link, const char *target)
{
    if (symlink(target, link) != 0 && errno != EEXIST)
        return false;
    char *actual = realpath(link, NULL);
    bool is_right = actual && strcmp(actual, target) == 0;
    free(actual);
    return is_right;
}

/* A link to the folder, by a name that the loader can read. It is left in place, for the
   program's children and for later runs. */
static char *readable_alias(const char *folder)
{
    const char *places[] = {getenv("XDG_RUNTIME_DIR"), getenv("TMPDIR"), "/tmp"};
    for (size_t i = 0; i < sizeof places / sizeof *places; i++) {
        if (!places[i] || places[i][0] != '/' || !loader_can_read(places[i]))
            continue;
        char *home = mdn_cli_format("%s/midden-%u", places[i], geteuid());
        char *link = mdn_cli_format("%s/lib-%016" PRIx64, home, fnv1a_hash(folder));
        bool made = make_own_folder(home) && make_link(link, folder);
        free(home);
        if (made)
            return link;
        free(link);
    }
    mdn_cli_fail(MDN_EXIT_OWN_FAILURE,
                 "the dynamic loader cannot take the path %s, and there is nowhere to put a link "
                 "to it; set TMPDIR to a folder of your own",
                 folder);
}

/* Relative to the folder that really holds this command. An installed tree may have lib64/ or the
   like, where the build tree always has lib/. */
static char *library_folder(void)
{
    char *command = realpath("/proc/self/exe", NULL);
    if (!command)
        command = realpath((const char *)getauxval(AT_EXECFN), NULL);
    if (!command)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot find this command's file: %s", strerror(errno));
    char *bin = dirname(command);
    char *folder = mdn_cli_format("%s/%s", bin, MDN_INSTALLED_LIBRARIES);
    if (access(folder, F_OK) != 0) {
        free(folder);
        folder = mdn_cli_format("%s/lib", dirname(bin));
    }
    char *real_folder = realpath(folder, NULL);
    free(command);
    if (!real_folder)
        return folder;
    free(folder);
    return real_folder;
}

char *mdn_launch_library(const char *name)
{
    char *folder = library_folder();
    char *path = mdn_cli_format("%s/%s", folder, name);
    if (access(path, R_OK) != 0)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE,
                     "cannot read %s: %s; the command needs Midden's lib/ beside its bin/", path,
                     strerror(errno));
    free(folder);
    return path;
}

static char *path_for_loader(const char *library)
{
    char *folder = library_folder(), *path = mdn_launch_library(library);
    if (!loader_can_read(folder)) {
        char *alias = readable_alias(folder);
        free(path);
        path = mdn_cli_format("%s/%s", alias, library);
        free(alias);
    }
    free(folder);
    return path;
}

void mdn_launch_set(const char *variable, const char *value)
{
    if (setenv(variable, value, 1) != 0)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot set %s: %s", variable, strerror(errno));
}

/* Adds no empty entry: in LD_LIBRARY_PATH that would mean the working directory. */
static void prepend(const char *variable, const char *entry)
{
    const char *old = getenv(variable);
    if (old && strcspn(old, ":") == strlen(entry) && strncmp(old, entry, strlen(entry)) == 0)
        return;
    char *list = old && *old ? mdn_cli_format("%s:%s", entry, old) : mdn_cli_format("%s", entry);
    mdn_launch_set(variable, list);
    free(list);
}

/* The command runs under the same filters, and shares some of the libraries' calls. */
static void learn_filters(void)
{
    bool forbidden[MDN_CALL_COUNT];
    mdn_launch_describe_filters();
    const char *verdicts = getenv(MDN_VERDICTS_VARIABLE);
    for (size_t call = 0; call < MDN_CALL_COUNT; call++)
        forbidden[call] = verdicts && verdicts[MDN_VERDICTS_DIGITS + call] != '0';
    mdn_host_expect_filter(forbidden);
}

void mdn_launch_preload(const char *library)
{
    char *path = path_for_loader(library);
    learn_filters();
    prepend("LD_PRELOAD", path);
    free(path);
}

/* By the search path, only programs that ask for libgc load it. A DT_RPATH is searched sooner,
   but no search is made for a soname that is already loaded. */
void mdn_launch_replace_libgc(const struct mdn_program *program)
{
    char *path = path_for_loader("midden/libgc.so.1");
    if (program->rpath_finds_libgc)
        prepend("LD_PRELOAD", path);
    prepend("LD_LIBRARY_PATH", dirname(path));
    free(path);
}
