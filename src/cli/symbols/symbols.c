#include "cli/symbols/symbols.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "cli/command.h"
#include "cli/common/memory.h"
#include "cli/symbols/instruction.h"
#include "cli/symbols/names.h"
#include "cli/symbols/parts.h"

/* Owns its locations and their strings. */
struct answer {
    uint64_t offset;
    struct mdn_locations locations;
};

struct module {
    char *path, *build_id;
    bool is_for_code; /* or for variables, which need no DWARF: that can be slow to unpack */
    struct mdn_elf file, debug_file;
    struct mdn_debug_info *info;
    struct mdn_symbol_table table;
    void *answers; /* a tsearch tree */
    struct module *next;
};

struct mdn_symbols {
    struct module *modules; /* the one last used first */
};

struct mdn_symbols *mdn_symbols_create(void)
{
    return mdn_zeroed(1, sizeof(struct mdn_symbols));
}

static void free_answer(void *node)
{
    struct answer *answer = node;
    struct mdn_locations *locations = &answer->locations;
    for (size_t i = 0; i < locations->count; i++) {
        free((void *)locations->at[i].function);
        free((void *)locations->at[i].full_name);
        free((void *)locations->at[i].symbol);
        free((void *)locations->at[i].file);
    }
    free((void *)locations->at);
    free((void *)locations->aliases);
    free(answer);
}

void mdn_symbols_destroy(struct mdn_symbols *symbols)
{
    for (struct module *module; (module = symbols->modules); free(module)) {
        symbols->modules = module->next;
        tdestroy(module->answers, free_answer);
        mdn_symbol_table_free(&module->table);
        mdn_debug_info_close(module->info);
        mdn_elf_close(module->debug_file);
        mdn_elf_close(module->file);
        free(module->build_id);
        free(module->path);
    }
    free(symbols);
}

static struct module *read_module(const char *path, const char *build_id, bool is_for_code)
{
    struct module *module = mdn_zeroed(1, sizeof *module);
    *module = (struct module){.path = mdn_cli_format("%s", path),
                              .build_id = mdn_cli_format("%s", build_id),
                              .is_for_code = is_for_code,
                              .file = mdn_elf_open(path, build_id),
                              .debug_file = MDN_NO_ELF};
    module->info = is_for_code ? mdn_debug_info_open(module->file.elf) : NULL;
    if (!module->info) {
        module->debug_file = mdn_elf_open_debug(module->file.elf, path, build_id);
        module->info = is_for_code ? mdn_debug_info_open(module->debug_file.elf) : NULL;
    }
    if (!module->info && !module->debug_file.elf)
        module->debug_file = mdn_elf_open_mini_debug(module->file.elf);
    mdn_symbol_table_read(module->file.elf, &module->table);
    mdn_symbol_table_read(module->debug_file.elf, &module->table);
    /* No sooner: libdw learns from the descriptor where to look for .dwo files. */
    mdn_elf_drop_descriptor(&module->file);
    mdn_elf_drop_descriptor(&module->debug_file);
    return module;
}

static struct module *module_for(struct mdn_symbols *symbols, const char *path,
                                 const char *build_id, bool is_for_code)
{
    struct module **link = &symbols->modules, *module;
    while ((module = *link) &&
           (module->is_for_code != is_for_code || strcmp(module->path, path) != 0 ||
            strcmp(module->build_id, build_id) != 0))
        link = &module->next;
    if (module)
        *link = module->next;
    else
        module = read_module(path, build_id, is_for_code);
    module->next = symbols->modules;
    return symbols->modules = module;
}

/* Replaces borrowed names by the location's own. `linked` is the symbol table's name, or NULL. */
static void copy_names(struct mdn_location *location, const char *linked)
{
    const char *plain = location->function;
    const char *name = linked ? linked : location->symbol ? location->symbol : plain;
    if (!name || !*name) {
        *location = (struct mdn_location){.file = location->file, .line = location->line};
        return;
    }
    char *symbol =
        mdn_cli_format("%.*s", (int)(linked ? mdn_name_stem_length(name) : strlen(name)), name);
    location->bare_name = plain;
    location->symbol = symbol;
    location->full_name = mdn_name_demangle(symbol);
    if (!location->full_name)
        location->full_name = mdn_cli_format("%s", linked || !plain ? symbol : plain);
    location->function = mdn_name_shorten(location->full_name);
}

static int compare_answers(const void *left, const void *right)
{
    const struct answer *a = left, *b = right;
    return (a->offset > b->offset) - (a->offset < b->offset);
}

struct mdn_locations mdn_symbols_find(struct mdn_symbols *symbols, const char *path,
                                      const char *build_id, uint64_t offset)
{
    struct module *module = module_for(symbols, path, build_id, true);
    struct answer *answer, **known;
    known = tfind(&(struct answer){.offset = offset}, &module->answers, compare_answers);
    if (known)
        return (*known)->locations;

    struct mdn_location *at;
    size_t count = mdn_debug_info_find(module->info, offset, &at);
    struct mdn_interval linked = mdn_intervals_find(&module->table.functions, offset);
    for (size_t i = 0; i < count; i++)
        copy_names(&at[i], i + 1 == count ? linked.value : NULL);
    answer = mdn_zeroed(1, sizeof *answer);
    *answer = (struct answer){offset,
                              {count, at, linked.rank & MDN_RANK_EXPORTED,
                               mdn_symbol_table_aliases(&module->table, linked)}};
    mdn_needed(tsearch(answer, &module->answers, compare_answers));
    return answer->locations;
}

unsigned mdn_symbols_access_bytes(struct mdn_symbols *symbols, const char *path,
                                  const char *build_id, uint64_t offset)
{
    struct mdn_instruction instruction = {0};
    return mdn_elf_read(module_for(symbols, path, build_id, true)->file.elf, offset,
                        instruction.bytes, sizeof instruction.bytes)
               ? mdn_instruction_access_bytes(&instruction)
               : 0;
}

char *mdn_symbols_variable(struct mdn_symbols *symbols, const char *path, const char *build_id,
                           uint64_t offset, bool is_thread_local)
{
    struct mdn_symbol_table *table = &module_for(symbols, path, build_id, false)->table;
    const char *symbol =
        mdn_intervals_find(is_thread_local ? &table->thread_locals : &table->globals, offset).value;
    if (!symbol)
        return NULL;
    char *unversioned = mdn_cli_format("%.*s", (int)strcspn(symbol, "@"), symbol);
    char *demangled = mdn_name_demangle(unversioned);
    if (!demangled)
        return unversioned;
    free(unversioned);
    return demangled;
}
