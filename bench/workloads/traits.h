/* What the workloads of bench/cliffs share: their arguments, and their last line. */
#ifndef TRAITS_H
#define TRAITS_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* The VALUE of the word NAME=VALUE. */
static inline const char *trait_text(char **words, const char *name)
{
    size_t length = strlen(name);
    for (; *words; words++)
        if (strncmp(*words, name, length) == 0 && (*words)[length] == '=')
            return *words + length + 1;
    fprintf(stderr, "%s= is missing\n", name);
    exit(2);
}

static inline long trait(char **words, const char *name)
{
    return atol(trait_text(words, name));
}

/* The value's place among the choices, which are separated by spaces. */
static inline long named_trait(char **words, const char *name, const char *choices)
{
    const char *value = trait_text(words, name), *at = choices;
    for (long index = 0; *at; index++) {
        size_t length = strcspn(at, " ");
        if (length == strlen(value) && strncmp(at, value, length) == 0)
            return index;
        at += length + (at[length] == ' ');
    }
    fprintf(stderr, "%s= takes one of: %s\n", name, choices);
    exit(2);
}

/* Idles, then prints the checksum and the resident KiB. Returns the exit status. */
static inline int finish_drawn(long checksum, long idle_ms)
{
    long pages = 0;
    usleep((useconds_t)idle_ms * 1000);
    FILE *file = fopen("/proc/self/statm", "r");
    if (!file || fscanf(file, "%*d %ld", &pages) != 1)
        return 1;
    fclose(file);
    return printf("%ld %ld\n", checksum, pages * (getpagesize() >> 10)) < 0;
}

#endif
