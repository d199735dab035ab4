/* DWARF, through libdw. Units and their functions are indexed here, because libdw's own search
   needs .debug_aranges, which Clang leaves out, and reads a whole unit for each address. */
#include <dwarf.h>
#include <elfutils/libdwelf.h>
#include <stdio.h>
#include <stdlib.h>

#include "cli/command.h"
#include "cli/common/memory.h"
#include "cli/symbols/parts.h"

enum { MOST_NESTING = 200 };

struct function {
    Dwarf_Die die;
    struct function *next;
};

struct unit {
    Dwarf_Die die;
    Dwarf_Die content; /* the same, unless it was split into a .dwo file */
    bool indexed;
    struct mdn_intervals by_address;
    struct function *functions;
    struct unit *next;
};

struct mdn_debug_info {
    Dwarf *dwarf, *common;
    struct mdn_elf common_file;
    struct mdn_intervals by_address;
    struct unit *units;
};

static void add_ranges(struct mdn_intervals *intervals, Dwarf_Die *die, const void *value)
{
    Dwarf_Addr base, start, end;
    for (ptrdiff_t next = 0; (next = dwarf_ranges(die, next, &base, &start, &end)) > 0;)
        if (start > 1) /* linkers put the code that they discard at 0 or 1 */
            mdn_intervals_add(intervals,
                              (struct mdn_interval){.start = start, .end = end, .value = value});
}

/* dwz moves what a package's modules have in common to a file of its own. libdw finds that only
   where it is installed, and not in a cache. */
static void find_common_part(struct mdn_debug_info *info)
{
    enum { MOST_ID_BYTES = 64 };
    const char *name;
    const void *id;
    ssize_t bytes = dwelf_dwarf_gnu_debugaltlink(info->dwarf, &name, &id);
    if (bytes <= 0 || bytes > MOST_ID_BYTES || dwarf_getalt(info->dwarf))
        return;
    char digits[2 * MOST_ID_BYTES + 1];
    for (ssize_t i = 0; i < bytes; i++)
        snprintf(digits + 2 * i, 3, "%02x", ((const unsigned char *)id)[i]);
    info->common_file = mdn_elf_open_by_id(digits);
    if (info->common_file.elf &&
        (info->common = dwarf_begin_elf(info->common_file.elf, DWARF_C_READ, NULL)))
        dwarf_setalt(info->dwarf, info->common);
    mdn_elf_drop_descriptor(&info->common_file);
}

struct mdn_debug_info *mdn_debug_info_open(Elf *elf)
{
    Dwarf *dwarf = elf ? dwarf_begin_elf(elf, DWARF_C_READ, NULL) : NULL;
    if (!dwarf)
        return NULL;
    struct mdn_debug_info *info = mdn_zeroed(1, sizeof *info);
    *info = (struct mdn_debug_info){.dwarf = dwarf, .common_file = MDN_NO_ELF};
    find_common_part(info);
    Dwarf_Die die, split;
    uint8_t type;
    for (Dwarf_CU *at = NULL; dwarf_get_units(dwarf, at, &at, NULL, &type, &die, &split) == 0;) {
        if (type != DW_UT_compile && type != DW_UT_skeleton)
            continue;
        struct unit *unit = mdn_zeroed(1, sizeof *unit);
        *unit = (struct unit){.die = die, .content = split.addr ? split : die, .next = info->units};
        info->units = unit;
        add_ranges(&info->by_address, &die, unit);
    }
    if (info->units)
        return info;
    mdn_debug_info_close(info);
    return NULL;
}

void mdn_debug_info_close(struct mdn_debug_info *info)
{
    if (!info)
        return;
    for (struct unit *unit; (unit = info->units); free(unit)) {
        info->units = unit->next;
        for (struct function *function; (function = unit->functions); free(function))
            unit->functions = function->next;
        free(unit->by_address.at);
    }
    free(info->by_address.at);
    dwarf_end(info->dwarf);
    dwarf_end(info->common);
    mdn_elf_close(info->common_file);
    free(info);
}

/* Functions may lie within namespaces, classes and other functions. */
static void index_functions(struct unit *unit, Dwarf_Die *parent, unsigned nesting)
{
    Dwarf_Die die;
    if (nesting == MOST_NESTING || dwarf_child(parent, &die) != 0)
        return;
    do {
        if (dwarf_tag(&die) == DW_TAG_subprogram &&
            (dwarf_hasattr(&die, DW_AT_low_pc) || dwarf_hasattr(&die, DW_AT_ranges))) {
            struct function *function = mdn_zeroed(1, sizeof *function);
            *function = (struct function){die, unit->functions};
            unit->functions = function;
            add_ranges(&unit->by_address, &die, function);
        }
        if (dwarf_tag(&die) != DW_TAG_inlined_subroutine)
            index_functions(unit, &die, nesting + 1);
    } while (dwarf_siblingof(&die, &die) == 0);
}

/* The call, inlined directly into a scope, that holds an address. */
static bool find_inlined(Dwarf_Die *scope, uint64_t address, Dwarf_Die *call, unsigned nesting)
{
    Dwarf_Die die;
    if (nesting == MOST_NESTING || dwarf_child(scope, &die) != 0)
        return false;
    do {
        int tag = dwarf_tag(&die);
        if (tag == DW_TAG_inlined_subroutine && dwarf_haspc(&die, address) > 0) {
            *call = die;
            return true;
        }
        if (tag == DW_TAG_lexical_block && find_inlined(&die, address, call, nesting + 1))
            return true;
    } while (dwarf_siblingof(&die, &die) == 0);
    return false;
}

static const char *text_of(Dwarf_Die *die, unsigned name)
{
    Dwarf_Attribute attribute;
    return dwarf_formstring(dwarf_attr_integrate(die, name, &attribute));
}

static bool number_of(Dwarf_Die *die, unsigned name, Dwarf_Word *number)
{
    Dwarf_Attribute attribute;
    return dwarf_formudata(dwarf_attr(die, name, &attribute), number) == 0;
}

static void set_names(struct mdn_location *location, Dwarf_Die *die)
{
    location->function = text_of(die, DW_AT_name);
    location->symbol = text_of(die, DW_AT_linkage_name);
    if (!location->symbol)
        location->symbol = text_of(die, DW_AT_MIPS_linkage_name);
}

static void set_line(struct mdn_location *location, struct unit *unit, const char *file,
                     Dwarf_Word line)
{
    if (!file)
        return;
    const char *folder = text_of(&unit->die, DW_AT_comp_dir);
    location->file = file[0] != '/' && folder && folder[0] == '/'
                         ? mdn_cli_format("%s/%s", folder, file)
                         : mdn_cli_format("%s", file);
    location->line = (unsigned)line;
}

static void set_line_of_call(struct mdn_location *location, struct unit *unit, Dwarf_Die *call)
{
    Dwarf_Files *files;
    Dwarf_Word file, line;
    if (number_of(call, DW_AT_call_file, &file) && number_of(call, DW_AT_call_line, &line) &&
        dwarf_getsrcfiles(&unit->content, &files, NULL) == 0)
        set_line(location, unit, dwarf_filesrc(files, file, NULL, NULL), line);
}

size_t mdn_debug_info_find(struct mdn_debug_info *info, uint64_t address,
                           struct mdn_location **locations)
{
    struct unit *unit =
        info ? (struct unit *)mdn_intervals_find(&info->by_address, address).value : NULL;
    if (unit && !unit->indexed) {
        index_functions(unit, &unit->content, 0);
        unit->indexed = true;
    }
    const struct function *function =
        unit ? mdn_intervals_find(&unit->by_address, address).value : NULL;
    Dwarf_Die scopes[MOST_NESTING]; /* outermost first */
    size_t count = 1;
    if (function) {
        scopes[0] = function->die;
        while (count < MOST_NESTING && find_inlined(&scopes[count - 1], address, &scopes[count], 0))
            count++;
    }

    struct mdn_location *at = *locations = mdn_zeroed(count, sizeof *at);
    for (size_t i = 0; i < count; i++) {
        if (function)
            set_names(&at[i], &scopes[count - 1 - i]);
        if (i > 0)
            set_line_of_call(&at[i], unit, &scopes[count - i]);
    }
    Dwarf_Line *row = unit ? dwarf_getsrc_die(&unit->die, address) : NULL;
    int line;
    if (row && dwarf_lineno(row, &line) == 0)
        set_line(at, unit, dwarf_linesrc(row, NULL, NULL), (Dwarf_Word)line);
    return count;
}
