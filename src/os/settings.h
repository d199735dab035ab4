/* The settings that come from the environment. docs/settings.md describes them. */
#ifndef MDN_OS_SETTINGS_H
#define MDN_OS_SETTINGS_H

#include "os/base.h"

/* The default of a flag: see heap/purge.c. */
enum { MDN_PURGE_THREAD_IF_SAFE = 2 };

enum { MDN_MOST_PURGE_DELAY_MS = 24 * 60 * 60 * 1000 };

struct mdn_settings {
    size_t stats;
    size_t huge_pages;
    size_t purge_delay_ms;
    size_t purge_thread;
    size_t purge_keep_bytes;
    size_t malloc_mmap_max;
    size_t malloc_arena_max; /* by mallopt only; 0 for the default */
    size_t gc_stress;
    size_t gc_verify;
    size_t gc_partial;
    size_t gc_generational;
    size_t gc_pause_ns; /* 0: no target */
    size_t gc_markers;  /* 0: one for each usable CPU */
    size_t gc_heap_limit_bytes;
    size_t gc_growth_percent;
    char gc_scan[8]; /* a filter's name, or "best" */
    size_t precise_debug;
    size_t inspect;
    size_t guard_every; /* 0: no block is guarded */
    char guard_log[256];
    size_t safe_quarantine_bytes; /* 0 to choose it as the program runs */
    size_t malloc_perturb;
    size_t malloc_check;
    char system_root[256];
};

/* Holds the defaults until loaded. */
extern MDN_HIDDEN struct mdn_settings mdn_settings;

/* Loads them, the first time that there is an environment: libc has none to offer before its
   own start-up. A bad value gets a message and keeps its default. */
void mdn_settings_load(char **environment);
bool mdn_settings_are_loaded(void);

#endif
