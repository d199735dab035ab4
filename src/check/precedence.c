#include "check/precedence.h"

#include <link.h>
#include <string.h>

#include "os/memory.h"
#include "os/print.h"
#include "os/restart.h"
#include "os/sanitizers.h"
#include "stack/stack.h"

#define PRELOAD "LD_PRELOAD="

/* Across the restart, this holds the assignment that the program's children are to inherit. */
#define FORMER "MIDDEN_FORMER_PRELOAD="

static bool is_middens(const char *path)
{
    return mdn_starts_with(mdn_file_name(path), "libmidden-");
}

/* This library's path; and whether the loader looks in one with another malloc before it. */
static const char *find_self(bool *is_preceded)
{
    const struct link_map *object = _r_debug.r_map;
    for (; object && object->l_ld != _DYNAMIC; object = object->l_next)
        *is_preceded |=
            is_middens(object->l_name) || mdn_starts_with(mdn_file_name(object->l_name), "libc.so");
    return object ? object->l_name : NULL;
}

/* At the start of a process, nothing but the loader calls a constructor. */
static bool is_in_dlopen(void)
{
    size_t count;
    struct mdn_origin here = mdn_origin_here();
    const mdn_frame *frames = mdn_stack_frames(mdn_stack_capture(&here, 32), &count);
    while (count && mdn_frame_module(frames[count - 1]) != mdn_stack_libc_module())
        count--;
    return count && mdn_stack_libc_module();
}

/* Its place, or else the list's end. */
static char **find_variable(char **environment, const char *assignment)
{
    while (*environment && !mdn_starts_with(*environment, assignment))
        environment++;
    return environment;
}

/* Appends a list's entries, but for Midden's. */
static char *keep_others(char *end, const char *list)
{
    for (size_t length; (length = strcspn(list += strspn(list, ": "), ": ")); list += length) {
        *end = ':';
        *(char *)mempcpy(end + 1, list, length) = '\0';
        end += is_middens(end + 1) ? 0 : length + 1;
    }
    *end = '\0';
    return end;
}

static void start_again(const char *self, char **argv, char **environment)
{
    const char *former = *find_variable(environment, PRELOAD);
    former = former ? former : PRELOAD;
    size_t count = 0, text_bytes = sizeof PRELOAD FORMER + strlen(self) + 2 * strlen(former) + 2;
    while (environment[count])
        count++;
    char **changed = mdn_os_map((count + 3) * sizeof *changed + text_bytes);
    if (!changed)
        return;
    memcpy(changed, environment, count * sizeof *changed);
    char *preload = (char *)(changed + count + 3);
    /* The loader cannot take a path with a space here, but finds the name where it did before. */
    char *end = stpcpy(stpcpy(preload, PRELOAD), strchr(self, ' ') ? mdn_file_name(self) : self);
    char *saved = keep_others(end, former + strlen(PRELOAD)) + 1;
    stpcpy(stpcpy(saved, FORMER), former);
    *find_variable(changed, PRELOAD) = preload;
    *find_variable(changed, FORMER) = saved;
    mdn_os_restart(argv, changed);
}

/* Whether this is the second start. Both variables stay, even if empty: some runtimes find the
   auxiliary vector by counting the variables. */
static bool restore_preload(char **environment)
{
    char **saved = find_variable(environment, FORMER PRELOAD);
    char **preload = find_variable(environment, PRELOAD);
    if (!*saved || !*preload)
        return false;
    *preload = *saved + strlen(FORMER);
    *saved = FORMER;
    return true;
}

bool mdn_precedence_take(char **argv, char **environment)
{
    bool is_preceded = false, has_restarted = restore_preload(environment);
    const char *self = find_self(&is_preceded);
    if (!self || (is_preceded && is_in_dlopen()))
        return false;
    if (!is_preceded)
        return true;
    if (!has_restarted)
        start_again(self, argv, environment);
    mdn_fatal("%s must come before any other malloc; link the program with `midden cc`, and in one "
              "mode throughout",
              mdn_file_name(self));
}
