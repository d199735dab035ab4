#include "os/sections.h"

#include <link.h>
#include <string.h>

#include "os/syscall.h"

#define MOST_SECTION_BYTES MDN_GIB

static bool read_at(long file, uint64_t offset, void *to, size_t bytes)
{
    for (size_t done = 0; done < bytes;) {
        long got = MDN_SYSCALL(pread64, file, (char *)to + done, bytes - done, offset + done);
        if (got <= 0)
            return false;
        done += (size_t)got;
    }
    return true;
}

static bool find_section(long file, const char *name, ElfW(Shdr) * section)
{
    ElfW(Ehdr) header;
    ElfW(Shdr) names;
    char found[32];
    size_t name_bytes = strlen(name) + 1;
    mdn_assert(name_bytes <= sizeof found);
    if (!read_at(file, 0, &header, sizeof header) || memcmp(header.e_ident, ELFMAG, SELFMAG) != 0 ||
        header.e_shentsize != sizeof names ||
        !read_at(file, header.e_shoff + header.e_shstrndx * sizeof names, &names, sizeof names))
        return false;
    for (size_t i = 0; i < header.e_shnum; i++) {
        if (!read_at(file, header.e_shoff + i * sizeof *section, section, sizeof *section))
            return false;
        if (!(section->sh_flags & SHF_ALLOC) &&
            read_at(file, names.sh_offset + section->sh_name, found, name_bytes) &&
            memcmp(found, name, name_bytes) == 0)
            return section->sh_type != SHT_NOBITS && !(section->sh_flags & SHF_COMPRESSED);
    }
    return false;
}

bool mdn_os_read_section(const char *path, const char *name, struct mdn_array *contents)
{
    long file = MDN_SYSCALL(openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return false;
    ElfW(Shdr) section;
    bool is_read = find_section(file, name, &section) && section.sh_size <= MOST_SECTION_BYTES &&
                   mdn_array_reserve(contents, section.sh_size + 1, 1) &&
                   read_at(file, section.sh_offset, contents->items, section.sh_size);
    MDN_SYSCALL(close, file);
    if (is_read) {
        contents->count = section.sh_size;
        ((char *)contents->items)[contents->count] = '\0';
    }
    return is_read;
}
