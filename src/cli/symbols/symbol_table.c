/* ELF symbol tables, which name variables, and functions where there is no DWARF. */
#include <gelf.h>
#include <stdlib.h>
#include <string.h>

#include "cli/common/memory.h"
#include "cli/symbols/parts.h"

/* Of a function's aliases, the one that people call it by: strdup, not __GI___strdup. */
static uint64_t rank_of(const GElf_Sym *symbol, const char *name)
{
    uint64_t is_public = GELF_ST_BIND(symbol->st_info) != STB_LOCAL;
    uint64_t is_current = !strchr(name, '@') || strstr(name, "@@");
    return is_public * MDN_RANK_EXPORTED | is_current << 49 |
           (uint64_t)(uint16_t)~strspn(name, "_") << 32 | (uint32_t)~strlen(name);
}

static void add(struct mdn_symbol_table *table, const GElf_Sym *symbol, const char *name)
{
    struct mdn_interval interval = {
        .start = symbol->st_value, .end = symbol->st_value + symbol->st_size, .value = name};
    int type = GELF_ST_TYPE(symbol->st_info);
    if (type == STT_FUNC || type == STT_GNU_IFUNC) {
        interval.rank = rank_of(symbol, name);
        mdn_intervals_add(&table->functions, interval);
    } else if (type == STT_OBJECT || type == STT_TLS) {
        interval.rank = ~strlen(name); /* of aliases, the shortest */
        mdn_intervals_add(type == STT_TLS ? &table->thread_locals : &table->globals, interval);
    }
}

void mdn_symbol_table_read(Elf *elf, struct mdn_symbol_table *table)
{
    for (Elf_Scn *section = NULL; elf && (section = elf_nextscn(elf, section));) {
        GElf_Shdr header;
        if (!gelf_getshdr(section, &header) ||
            (header.sh_type != SHT_SYMTAB && header.sh_type != SHT_DYNSYM))
            continue;
        Elf_Data *data = elf_getdata(section, NULL);
        GElf_Sym symbol;
        for (int i = 0; data && gelf_getsym(data, i, &symbol); i++) {
            const char *name = elf_strptr(elf, header.sh_link, symbol.st_name);
            if (symbol.st_shndx != SHN_UNDEF && name && *name)
                add(table, &symbol, name);
        }
    }
}

const char **mdn_symbol_table_aliases(const struct mdn_symbol_table *table,
                                      struct mdn_interval function)
{
    const struct mdn_intervals *all = &table->functions;
    MDN_LIST(const char *) aliases = {0};
    for (size_t i = function.value ? mdn_intervals_count_up_to(all, function.start) : 0;
         i-- > 0 && all->at[i].start == function.start;)
        if (strcmp(all->at[i].value, function.value) != 0)
            mdn_list_push(&aliases, all->at[i].value);
    if (aliases.count)
        mdn_list_push(&aliases, NULL);
    return aliases.at;
}

void mdn_symbol_table_free(struct mdn_symbol_table *table)
{
    free(table->functions.at);
    free(table->globals.at);
    free(table->thread_locals.at);
}
