/* A program gives up privileges or enters namespaces while helper threads run. The change must
   succeed as it does on glibc, and no thread may be left as it was. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <linux/capability.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/fsuid.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "guest/guest.h"

enum { NOBODY = 65534, PATIENCE_MS = 10000 };

static int tasks; /* /proc/self/task, which a new root or new ids would hide */

struct identity {
    char status[2048];
    ino_t entries[5];
};

/* False if the thread has gone. What the process may no longer read counts as 0. */
static bool read_identity(const char *thread, struct identity *identity)
{
    static const char *const fields[] = {"Uid:", "Gid:", "Groups:", "Cap", "NoNewPrivs:", "Secc"};
    static const char *const entries[] = {"root", "ns/mnt", "ns/net", "ns/uts", "ns/user"};
    char path[300], line[256];
    *identity = (struct identity){0};
    snprintf(path, sizeof path, "%s/status", thread);
    FILE *file = fdopen(openat(tasks, path, O_RDONLY), "r");
    if (!file)
        return false;
    while (fgets(line, sizeof line, file))
        for (size_t i = 0; i < COUNT(fields); i++)
            if (!strncmp(line, fields[i], strlen(fields[i])))
                strncat(identity->status, line,
                        sizeof identity->status - strlen(identity->status) - 1);
    fclose(file);
    for (size_t i = 0; i < COUNT(entries); i++) {
        struct stat entry;
        snprintf(path, sizeof path, "%s/%s", thread, entries[i]);
        if (fstatat(tasks, path, &entry, 0) == 0)
            identity->entries[i] = entry.st_ino;
        else if (errno == ENOENT)
            return false;
    }
    return identity->status[0];
}

static size_t threads_unlike_us(void)
{
    struct identity ours, theirs;
    char name[16];
    snprintf(name, sizeof name, "%ld", syscall(SYS_gettid));
    require(read_identity(name, &ours));
    DIR *folder = fdopendir(openat(tasks, ".", O_RDONLY));
    size_t count = 0;
    for (struct dirent *entry; (entry = readdir(folder));)
        if (entry->d_name[0] != '.' && read_identity(entry->d_name, &theirs))
            count += memcmp(&ours, &theirs, sizeof ours) != 0;
    closedir(folder);
    return count;
}

static void prepare(void)
{
    if (geteuid() != 0)
        skip_because("only root has privileges to give up");
    tasks = open("/proc/self/task", O_RDONLY);
    rouse_helpers();
}

static void require_alike(void)
{
    require(threads_unlike_us() == 0);
    use_memory();
    require(threads_unlike_us() == 0);
}

/* A container may forbid the change, but only a second thread makes it invalid. */
static void require_change(long result)
{
    if (result != 0 && (errno == EPERM || errno == ENOSYS || errno == ENOSPC))
        skip_because("the host forbids this change");
    require(result == 0);
    require_alike();
}

static long keep_only(int capability, long (*call)(long, ...))
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct sets[2] = {{1U << capability, 1U << capability, 0}};
    return call ? call(SYS_capset, &header, sets)
                : raw_call(SYS_capset, (long)&header, (long)sets, 0, 0, 0);
}

/* glibc aborts if a change of ids succeeds on one thread and fails on another. */
static void ids_change_while_a_capability_is_kept(void **state)
{
    prepare();
    require(prctl(PR_SET_KEEPCAPS, 1) == 0 && setresuid(NOBODY, NOBODY, NOBODY) == 0);
    require(keep_only(CAP_SETGID, syscall) == 0 && setgroups(0, NULL) == 0);
    require_change(setresgid(NOBODY, NOBODY, NOBODY));
}

static void ids_change_through_libc(void **state)
{
    prepare();
    require(initgroups("root", NOBODY) == 0 && setgid(NOBODY) == 0 && threads_unlike_us() == 0);
    require(seteuid(NOBODY) == 0 && threads_unlike_us() == 0 && seteuid(0) == 0);
    setfsuid(NOBODY);
    require(threads_unlike_us() == 0);
    require_change(setuid(NOBODY));
}

static void ids_change_through_syscall(void **state)
{
    prepare();
    require_change(syscall(SYS_setresuid, NOBODY, NOBODY, NOBODY));
}

static void limits_on_privileges_are_set(void **state)
{
    prepare();
    require(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && threads_unlike_us() == 0);
    require_change(prctl(PR_CAPBSET_DROP, CAP_NET_RAW, 0, 0, 0));
}

static void a_user_namespace_is_entered(void **state)
{
    prepare();
    require_change(unshare(CLONE_NEWUSER));
}

static void other_namespaces_are_entered_and_left(void **state)
{
    int first = open("/proc/self/ns/mnt", O_RDONLY);
    prepare();
    require_change(syscall(SYS_unshare, CLONE_NEWNS | CLONE_NEWNET | CLONE_NEWUTS));
    require_change(setns(first, CLONE_NEWNS));
}

/* No thread can be made afterwards. */
static void a_namespace_is_made_for_children(void **state)
{
    prepare();
    require_change(unshare(CLONE_NEWPID));
}

static void the_root_changes(void **state)
{
    prepare();
    require_change(chroot("/usr"));
}

static int change_root(void *path)
{
    return chroot(path) != 0;
}

/* As in Chromium's sandbox. */
static void a_child_with_no_thread_locals_changes_the_root(void **state)
{
    static _Alignas(64) char stack[65536], thread_locals[16384];
    int status = -1;
    prepare();
    require_change(chroot("/"));
    int child = clone(change_root, stack + sizeof stack,
                      CLONE_VM | CLONE_VFORK | CLONE_FS | CLONE_SETTLS | SIGCHLD, "/", NULL,
                      thread_locals, NULL);
    require(waitpid(child, &status, 0) == child && status == 0);
}

static void a_change_behind_libc_is_noticed(void **state)
{
    prepare();
    require(keep_only(CAP_SETGID, NULL) == 0);
    require(wait_for_at_most(threads_unlike_us, 0, PATIENCE_MS) == 0);
    require_alike();
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ids_change_while_a_capability_is_kept),
        cmocka_unit_test(ids_change_through_libc),
        cmocka_unit_test(ids_change_through_syscall),
        cmocka_unit_test(limits_on_privileges_are_set),
        cmocka_unit_test(a_user_namespace_is_entered),
        cmocka_unit_test(other_namespaces_are_entered_and_left),
        cmocka_unit_test(a_namespace_is_made_for_children),
        cmocka_unit_test(the_root_changes),
        cmocka_unit_test(a_child_with_no_thread_locals_changes_the_root),
        cmocka_unit_test(a_change_behind_libc_is_noticed),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
