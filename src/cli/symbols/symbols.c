#include <dlfcn.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "cli/command.h"
#include "cli/common/memory.h"
#include "cli/symbols/parts.h"

/* Owns its locations and their strings. */
struct answer {
    uint64_t offset;
    size_t count;
    struct mdn_location *at;
};

struct module {
    char *path, *build_id;
    struct mdn_elf file, debug_file;
    struct mdn_debug_info *info;
    struct mdn_intervals functions;
    void *answers; /* a tsearch tree */
    struct module *next;
};

struct mdn_symbols {
    struct module *modules;
    bool sought_demangler;
    char *(*demangle)(const char *symbol, char *buffer, size_t *length, int *status);
};

struct mdn_symbols *mdn_symbols_create(void)
{
    return mdn_zeroed(1, sizeof(struct mdn_symbols));
}

static void free_answer(void *node)
{
    struct answer *answer = node;
    for (size_t i = 0; i < answer->count; i++) {
        free((void *)answer->at[i].function);
        free((void *)answer->at[i].symbol);
        free((void *)answer->at[i].file);
    }
    free(answer->at);
    free(answer);
}

void mdn_symbols_destroy(struct mdn_symbols *symbols)
{
    for (struct module *module; (module = symbols->modules); free(module)) {
        symbols->modules = module->next;
        tdestroy(module->answers, free_answer);
        free(module->functions.at);
        mdn_debug_info_close(module->info);
        mdn_elf_close(module->debug_file);
        mdn_elf_close(module->file);
        free(module->build_id);
        free(module->path);
    }
    free(symbols);
}

static struct module *module_for(struct mdn_symbols *symbols, const char *path,
                                 const char *build_id)
{
    struct module *module;
    for (module = symbols->modules; module; module = module->next)
        if (strcmp(module->path, path) == 0 && strcmp(module->build_id, build_id) == 0)
            return module;
    module = mdn_zeroed(1, sizeof *module);
    *module = (struct module){.path = mdn_cli_format("%s", path),
                              .build_id = mdn_cli_format("%s", build_id),
                              .file = mdn_elf_open(path, build_id),
                              .debug_file = {NULL, -1},
                              .next = symbols->modules};
    module->info = mdn_debug_info_open(module->file.elf);
    if (!module->info) {
        module->debug_file = mdn_elf_open_debug(module->file.elf, path, build_id);
        module->info = mdn_debug_info_open(module->debug_file.elf);
    }
    mdn_symbol_table_read(module->file.elf, &module->functions);
    mdn_symbol_table_read(module->debug_file.elf, &module->functions);
    return symbols->modules = module;
}

/* The C++ runtime has the demangler, and is installed wherever C++ programs run. */
char *mdn_symbols_demangle(struct mdn_symbols *symbols, const char *symbol)
{
    if (strncmp(symbol, "_Z", 2) != 0)
        return NULL;
    if (!symbols->sought_demangler) {
        void *runtime = dlopen("libstdc++.so.6", RTLD_LAZY);
        runtime = runtime ? runtime : dlopen("libc++abi.so.1", RTLD_LAZY);
        *(void **)&symbols->demangle = runtime ? dlsym(runtime, "__cxa_demangle") : NULL;
        symbols->sought_demangler = true;
    }
    int status;
    return symbols->demangle ? symbols->demangle(symbol, NULL, NULL, &status) : NULL;
}

/* Replaces borrowed names by the location's own. `linked` is the symbol table's name, or NULL. */
static void settle_names(struct mdn_symbols *symbols, struct mdn_location *location,
                         const char *linked)
{
    const char *plain = location->function;
    const char *name = linked ? linked : location->symbol ? location->symbol : plain;
    if (!name || !*name) {
        *location = (struct mdn_location){NULL, NULL, location->file, location->line};
        return;
    }
    /* Without a version, or what the compiler adds to a function's clones and parts. */
    char *symbol = mdn_cli_format("%.*s", (int)strcspn(name + 1, linked ? "@." : "") + 1, name);
    location->symbol = symbol;
    location->function = mdn_symbols_demangle(symbols, symbol);
    if (!location->function)
        location->function = mdn_cli_format("%s", linked || !plain ? symbol : plain);
}

static int compare_answers(const void *left, const void *right)
{
    const struct answer *a = left, *b = right;
    return (a->offset > b->offset) - (a->offset < b->offset);
}

struct mdn_locations mdn_symbols_find(struct mdn_symbols *symbols, const char *path,
                                      const char *build_id, uint64_t offset)
{
    struct module *module = module_for(symbols, path, build_id);
    struct answer *answer, **known;
    known = tfind(&(struct answer){.offset = offset}, &module->answers, compare_answers);
    if (known)
        return (struct mdn_locations){(*known)->count, (*known)->at};

    answer = mdn_zeroed(1, sizeof *answer);
    answer->offset = offset;
    answer->count = mdn_debug_info_find(module->info, offset, &answer->at);
    const char *linked = mdn_intervals_find(&module->functions, offset);
    for (size_t i = 0; i < answer->count; i++)
        settle_names(symbols, &answer->at[i], i + 1 == answer->count ? linked : NULL);
    mdn_needed(tsearch(answer, &module->answers, compare_answers));
    return (struct mdn_locations){answer->count, answer->at};
}
