#include "cli/launch/elf_file.h"

#include "cli/command.h"
#include "os/sanitizers.h"

#include <link.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MAX_STRING_BYTES = 65536, MAX_DYNAMIC_ENTRIES = 4096 };

/* The linker's name for this command's own header. */
extern const ElfW(Ehdr) __ehdr_start;

struct reader {
    int descriptor;
    ElfW(Ehdr) header;
};

static bool read_at(const struct reader *reader, uint64_t offset, void *into, size_t bytes)
{
    return pread(reader->descriptor, into, bytes, (off_t)offset) == (ssize_t)bytes;
}

static char *string_at(const struct reader *reader, uint64_t offset)
{
    char text[MAX_STRING_BYTES];
    ssize_t length = pread(reader->descriptor, text, sizeof text, (off_t)offset);
    return length > 0 ? mdn_cli_format("%.*s", (int)length, text) : NULL;
}

static bool read_segment(const struct reader *reader, size_t index, ElfW(Phdr) * segment)
{
    return index < reader->header.e_phnum &&
           read_at(reader, reader->header.e_phoff + index * sizeof *segment, segment,
                   sizeof *segment);
}

static bool find_segment(const struct reader *reader, uint32_t type, ElfW(Phdr) * segment)
{
    for (size_t i = 0; read_segment(reader, i, segment); i++)
        if (segment->p_type == type)
            return true;
    return false;
}

/* The dynamic section. It is empty if the file has none that can be read. */
struct dynamic {
    ElfW(Dyn) entries[MAX_DYNAMIC_ENTRIES];
    size_t count;
    bool has_strings;
    uint64_t strings_offset; /* in the file */
};

static const ElfW(Dyn) * find_entry(const struct dynamic *dynamic, int tag)
{
    for (size_t i = 0; i < dynamic->count; i++)
        if (dynamic->entries[i].d_tag == tag)
            return &dynamic->entries[i];
    return NULL;
}

static void read_dynamic(const struct reader *reader, struct dynamic *dynamic)
{
    ElfW(Phdr) segment;
    *dynamic = (struct dynamic){0};
    if (!find_segment(reader, PT_DYNAMIC, &segment))
        return;
    size_t bytes = mdn_min(segment.p_filesz, sizeof dynamic->entries);
    if (!read_at(reader, segment.p_offset, dynamic->entries, bytes))
        return;
    while (dynamic->count < bytes / sizeof *dynamic->entries &&
           dynamic->entries[dynamic->count].d_tag != DT_NULL)
        dynamic->count++;

    const ElfW(Dyn) *table = find_entry(dynamic, DT_STRTAB);
    for (size_t i = 0; table && read_segment(reader, i, &segment); i++) {
        uint64_t within = table->d_un.d_ptr - segment.p_vaddr;
        if (segment.p_type == PT_LOAD && within < segment.p_filesz) {
            dynamic->has_strings = true;
            dynamic->strings_offset = segment.p_offset + within;
            return;
        }
    }
}

/* From malloc. NULL if `entry` is, or if its string cannot be read. */
static char *string_of(const struct reader *reader, const struct dynamic *dynamic,
                       const ElfW(Dyn) * entry)
{
    if (!entry || !dynamic->has_strings)
        return NULL;
    return string_at(reader, dynamic->strings_offset + entry->d_un.d_val);
}

/* Static programs, libraries and the dynamic loader itself all name no loader. */
static enum mdn_elf_kind kind_without_loader(const struct reader *reader,
                                             const struct dynamic *dynamic)
{
    char *soname = string_of(reader, dynamic, find_entry(dynamic, DT_SONAME));
    enum mdn_elf_kind kind = MDN_ELF_STATIC;
    if (soname && strncmp(soname, "ld-linux", strlen("ld-linux")) == 0)
        kind = MDN_ELF_DYNAMIC;
    else if (soname || find_entry(dynamic, DT_NEEDED))
        kind = MDN_ELF_NO_PROGRAM;
    free(soname);
    return kind;
}

static bool needs_sanitizer(const struct reader *reader, const struct dynamic *dynamic)
{
    bool found = false;
    for (size_t i = 0; !found && i < dynamic->count; i++) {
        const ElfW(Dyn) *entry = &dynamic->entries[i];
        char *library = entry->d_tag == DT_NEEDED ? string_of(reader, dynamic, entry) : NULL;
        found = library && mdn_is_sanitizer_library(library);
        free(library);
    }
    return found;
}

static bool read_section(const struct reader *reader, size_t index, ElfW(Shdr) * section)
{
    return index < reader->header.e_shnum &&
           read_at(reader, reader->header.e_shoff + index * sizeof *section, section,
                   sizeof *section);
}

/* From malloc, with a zero after it; or NULL. */
static void *content_of(const struct reader *reader, const ElfW(Shdr) * section)
{
    char *content = section->sh_size < MDN_GIB ? calloc(section->sh_size + 1, 1) : NULL;
    if (content && read_at(reader, section->sh_offset, content, section->sh_size))
        return content;
    free(content);
    return NULL;
}

static bool has_sanitizer(const struct reader *reader)
{
    ElfW(Shdr) table = {0}, strings;
    for (size_t i = 0; table.sh_type != SHT_DYNSYM; i++)
        if (!read_section(reader, i, &table))
            return false;
    ElfW(Sym) *symbols = content_of(reader, &table);
    char *names =
        read_section(reader, table.sh_link, &strings) ? content_of(reader, &strings) : NULL;
    bool defines_malloc = false, has_mark = false;
    size_t count = symbols && names ? table.sh_size / sizeof *symbols : 0;
    for (size_t i = 0; i < count; i++) {
        const char *name = names + mdn_min(symbols[i].st_name, strings.sh_size);
        defines_malloc |= symbols[i].st_shndx != SHN_UNDEF && strcmp(name, "malloc") == 0;
        has_mark |= mdn_is_sanitizer_symbol(name);
    }
    free(symbols);
    free(names);
    return defines_malloc && has_mark;
}

struct mdn_elf_file mdn_elf_file_read(int descriptor)
{
    struct reader reader = {.descriptor = descriptor};
    const ElfW(Ehdr) *header = &reader.header, *own = &__ehdr_start;
    if (!read_at(&reader, 0, &reader.header, sizeof reader.header))
        return (struct mdn_elf_file){.kind = MDN_ELF_DAMAGED};
    if (header->e_ident[EI_CLASS] != own->e_ident[EI_CLASS] ||
        header->e_ident[EI_DATA] != own->e_ident[EI_DATA] || header->e_machine != own->e_machine)
        return (struct mdn_elf_file){.kind = MDN_ELF_FOREIGN};
    if (header->e_type != ET_EXEC && header->e_type != ET_DYN)
        return (struct mdn_elf_file){.kind = MDN_ELF_NO_PROGRAM};

    ElfW(Phdr) segment;
    if (header->e_phentsize != sizeof segment ||
        !read_segment(&reader, (size_t)header->e_phnum - 1, &segment))
        return (struct mdn_elf_file){.kind = MDN_ELF_DAMAGED};
    struct dynamic dynamic;
    read_dynamic(&reader, &dynamic);
    if (!find_segment(&reader, PT_INTERP, &segment))
        return (struct mdn_elf_file){.kind = kind_without_loader(&reader, &dynamic)};

    struct mdn_elf_file file = {.loader = string_at(&reader, segment.p_offset)};
    file.kind = file.loader ? MDN_ELF_DYNAMIC : MDN_ELF_DAMAGED;
    if (!find_entry(&dynamic, DT_RUNPATH))
        file.rpath = string_of(&reader, &dynamic, find_entry(&dynamic, DT_RPATH));
    file.needs_sanitizer = needs_sanitizer(&reader, &dynamic);
    file.has_sanitizer = has_sanitizer(&reader);
    return file;
}

void mdn_elf_file_release(struct mdn_elf_file *file)
{
    free(file->loader);
    free(file->rpath);
}
