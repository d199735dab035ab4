/* A preloaded library leaves a program that has a sanitizer's malloc (os/sanitizers.h). What it has
   interposed cannot be taken back, so it starts the program again with LD_PRELOAD cleaned.

   The library is linked to be initialised first, and this is its first constructor. So neither the
   program nor the sanitizer has run yet, and nothing happens twice. */
#include <link.h>
#include <stdlib.h>
#include <unistd.h>

#include "os/restart.h"
#include "os/sanitizers.h"
#include "os/syscall.h"

#define PRELOAD "LD_PRELOAD="

/* The linker's names for the ends of this library. */
extern MDN_HIDDEN const char __ehdr_start[], _end[];

static bool has_sanitizer_symbol(const struct link_map *program)
{
    uintptr_t names = 0, bytes = 0;
    for (const ElfW(Dyn) *entry = program->l_ld; entry && entry->d_tag != DT_NULL; entry++) {
        names = entry->d_tag == DT_STRTAB ? entry->d_un.d_ptr : names;
        bytes = entry->d_tag == DT_STRSZ ? entry->d_un.d_val : bytes;
    }
    /* The loader relocates the entry only where it can write to it. */
    const char *table = (const char *)(names < program->l_addr ? names + program->l_addr : names);
    for (size_t at = 1; at < bytes; at++)
        if (!table[at - 1] && mdn_is_sanitizer_symbol(table + at))
            return true;
    return false;
}

/* These serve the sanitizers' public calls, so a program may name those and have no sanitizer. */
static bool is_compiled_checker(const char *name)
{
    return mdn_starts_with(name, "libmidden-address.") ||
           mdn_starts_with(name, "libmidden-uninitialized.");
}

static bool has_sanitizer(void)
{
    const struct link_map *program = _r_debug.r_map;
    bool is_from_midden_cc = false;
    for (const struct link_map *object = program; object; object = object->l_next) {
        const char *path = object->l_name ? object->l_name : "";
        if (mdn_is_sanitizer_library(path))
            return true;
        is_from_midden_cc |= is_compiled_checker(mdn_file_name(path));
    }
    struct mdn_range library = {(uintptr_t)__ehdr_start, (uintptr_t)_end};
    return program && !is_from_midden_cc && !mdn_range_holds(library, (uintptr_t)malloc) &&
           has_sanitizer_symbol(program);
}

static bool is_separator(char letter)
{
    return !letter || letter == ':' || letter == ' ';
}

/* Overwrites our entries in the list with separators. */
static bool clean_list(char *list)
{
    bool has_changed = false;
    for (char *entry = list, *end; *entry; entry = *end ? end + 1 : end) {
        bool is_ours = mdn_starts_with(entry, "libmidden-");
        for (end = entry; !is_separator(*end); end++)
            is_ours |= mdn_starts_with(end, "/libmidden-") || mdn_starts_with(end, "/midden/libgc");
        for (volatile char *letter = entry; is_ours && letter < end; letter++)
            *letter = ':';
        has_changed |= is_ours;
    }
    return has_changed;
}

/* False if none of ours was preloaded, as when the program is linked against this library. */
static bool clean_preload(char **environment)
{
    bool has_changed = false;
    for (; environment && *environment; environment++)
        if (mdn_starts_with(*environment, PRELOAD))
            has_changed |= clean_list(*environment + sizeof PRELOAD - 1);
    return has_changed;
}

static void say(const char *text)
{
    size_t length = 0;
    while (((const volatile char *)text)[length])
        length++;
    MDN_SYSCALL(write, STDERR_FILENO, text, length);
}

static void step_aside(int argc, char **argv, char **environment)
{
    if (argc < 1 || !has_sanitizer() || !clean_preload(environment))
        return;
    say("midden: ");
    say(argv[0]);
    say(" has a sanitizer's malloc, so it and its children run without Midden\n");
    mdn_os_restart(argv, environment);
    say("midden: it could not be started again\n");
    MDN_SYSCALL(exit_group, 126);
}

/* The constructor attribute has no priority as early as this. */
__attribute__((section(".init_array.00099"),
               used)) static void (*first_constructor)(int argc, char **argv,
                                                       char **environment) = step_aside;
