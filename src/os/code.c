#include "os/code.h"

#include <dlfcn.h>
#include <link.h>
#include <string.h>
#include <sys/auxv.h>

#include "os/file.h"
#include "os/probe.h"

struct search {
    uintptr_t address;
    struct mdn_code_object *object;
};

/* Its segments, and not the gaps between them, in which other objects may lie. */
static bool holds(const struct mdn_code_object *object, uintptr_t address)
{
    const ElfW(Phdr) *headers = object->headers;
    for (size_t i = 0; i < object->header_count; i++)
        if (headers[i].p_type == PT_LOAD &&
            address - object->bias - headers[i].p_vaddr < headers[i].p_memsz)
            return true;
    return false;
}

static int try_object(struct dl_phdr_info *info, size_t info_bytes, void *data)
{
    (void)info_bytes;
    const struct search *search = data;
    *search->object = (struct mdn_code_object){info->dlpi_name, info->dlpi_addr, info->dlpi_phdr,
                                               info->dlpi_phnum};
    return holds(search->object, search->address);
}

static bool find_under_loader_lock(uintptr_t address, struct mdn_code_object *object)
{
    return dl_iterate_phdr(try_object, &(struct search){address, object});
}

/* glibc's struct dl_find_object and its function, which older headers lack. They are ours to use
   wherever the libc that runs has them. */
struct found_object {
    unsigned long long flags;
    uintptr_t start, end;
    const struct link_map *map;
    unsigned long long rest[8];
};

int find_object(uintptr_t address, struct found_object *found) __asm__("_dl_find_object")
    __attribute__((weak));

static bool take_headers_at(uintptr_t address, struct mdn_code_object *object)
{
    const ElfW(Ehdr) *header = (const ElfW(Ehdr) *)address;
    uintptr_t end = address + sizeof *header;
    if (mdn_os_readable_up(address, end) != end || memcmp(header->e_ident, ELFMAG, SELFMAG) != 0)
        return false;
    uintptr_t first = address + header->e_phoff;
    end = first + header->e_phnum * sizeof(ElfW(Phdr));
    object->headers = (const void *)first;
    object->header_count = header->e_phnum;
    return mdn_os_readable_up(first, end) == end;
}

bool mdn_os_find_code(uintptr_t address, struct mdn_code_object *object)
{
    struct found_object found;
    if (!find_object)
        return find_under_loader_lock(address, object);
    if (find_object(address, &found) != 0)
        return false;
    *object = (struct mdn_code_object){found.map->l_name, found.map->l_addr,
                                       (const void *)getauxval(AT_PHDR), getauxval(AT_PHNUM)};
    /* glibc may take what lies in a gap of the loader's for part of the loader. */
    return ((!object->name[0] || take_headers_at(found.start, object)) && holds(object, address)) ||
           find_under_loader_lock(address, object);
}

bool mdn_os_code_is_loaded(uintptr_t address)
{
    return find_object ? find_object(address, &(struct found_object){0}) == 0
                       : find_under_loader_lock(address, &(struct mdn_code_object){0});
}

static struct mdn_range extent_with(const struct mdn_code_object *object, unsigned permission)
{
    const ElfW(Phdr) *headers = object->headers;
    struct mdn_range extent = {UINTPTR_MAX, 0};
    for (size_t i = 0; i < object->header_count; i++) {
        if (headers[i].p_type != PT_LOAD || !(headers[i].p_flags & permission))
            continue;
        extent.start = mdn_min(extent.start, object->bias + headers[i].p_vaddr);
        extent.end = mdn_max(extent.end, object->bias + headers[i].p_vaddr + headers[i].p_memsz);
    }
    return extent.end ? extent : (struct mdn_range){0, 0};
}

struct mdn_range mdn_code_extent(const struct mdn_code_object *object)
{
    return extent_with(object, PF_X);
}

struct mdn_range mdn_code_data_extent(const struct mdn_code_object *object)
{
    return extent_with(object, PF_W);
}

const uint8_t *mdn_code_frame_index(const struct mdn_code_object *object)
{
    const ElfW(Phdr) *headers = object->headers;
    for (size_t i = 0; i < object->header_count; i++)
        if (headers[i].p_type == PT_GNU_EH_FRAME)
            return (const uint8_t *)(object->bias + headers[i].p_vaddr);
    return NULL;
}

static struct mdn_range build_id_among(uintptr_t notes, size_t bytes, size_t alignment)
{
    for (uintptr_t end = notes + bytes; notes + sizeof(ElfW(Nhdr)) <= end;) {
        const ElfW(Nhdr) *note = (const ElfW(Nhdr) *)notes;
        uintptr_t content = mdn_align_up((uintptr_t)(note + 1) + note->n_namesz, alignment);
        if (content + note->n_descsz > end)
            break;
        if (note->n_type == NT_GNU_BUILD_ID && note->n_namesz == sizeof ELF_NOTE_GNU &&
            memcmp(note + 1, ELF_NOTE_GNU, sizeof ELF_NOTE_GNU) == 0)
            return (struct mdn_range){content, content + note->n_descsz};
        notes = mdn_align_up(content + note->n_descsz, alignment);
    }
    return (struct mdn_range){0, 0};
}

void mdn_code_build_id(const struct mdn_code_object *object, char *text, size_t text_bytes)
{
    const ElfW(Phdr) *headers = object->headers;
    struct mdn_range id = {0, 0};
    for (size_t i = 0; i < object->header_count && !id.start; i++)
        if (headers[i].p_type == PT_NOTE)
            id = build_id_among(object->bias + headers[i].p_vaddr, headers[i].p_memsz,
                                headers[i].p_align == 8 ? 8 : 4);
    if (2 * (id.end - id.start) >= text_bytes)
        id.end = id.start;
    for (const uint8_t *byte = (const uint8_t *)id.start; (uintptr_t)byte < id.end; byte++) {
        *text++ = "0123456789abcdef"[*byte >> 4];
        *text++ = "0123456789abcdef"[*byte & 15];
    }
    *text = '\0';
}

struct path_search {
    uintptr_t address;
    char *path;
    size_t path_bytes;
};

static void set_path(const struct path_search *search, const char *path)
{
    size_t length = strnlen(path, search->path_bytes - 1);
    memcpy(search->path, path, length);
    search->path[length] = '\0';
}

static void try_mapping(char *line, void *data)
{
    const struct path_search *search = data;
    uintptr_t start = mdn_leading_number(mdn_next_field(&line, '-'), 16, 0);
    uintptr_t end = mdn_leading_number(line, 16, 0);
    const char *path = strchr(line, '/');
    if (path && mdn_range_holds((struct mdn_range){start, end}, search->address))
        set_path(search, path);
}

void mdn_code_path(const struct mdn_code_object *object, char *path, size_t path_bytes)
{
    struct path_search search = {mdn_code_extent(object).start, path, path_bytes};
    const char *name = object->name[0] ? object->name : (const char *)getauxval(AT_EXECFN);
    set_path(&search, name ? name : "");
    /* The working directory may have changed since, and AT_EXECFN may name a script. */
    if (object->name[0] != '/')
        mdn_os_each_line("/proc/thread-self/maps", try_mapping, &search);
}

struct mdn_range mdn_os_loader_extent(void)
{
    struct mdn_code_object loader;
    /* AT_BASE is 0 when the loader itself was run. */
    uintptr_t base = getauxval(AT_BASE) ? getauxval(AT_BASE) : _r_debug.r_ldbase;
    return mdn_os_find_code(base, &loader) ? mdn_code_extent(&loader) : (struct mdn_range){0, 0};
}

bool mdn_is_system_library(const char *path)
{
    path += strncmp(path, "/usr/", strlen("/usr/")) == 0 ? strlen("/usr") : 0;
    return strncmp(path, "/lib", strlen("/lib")) == 0 && strstr(path, ".so");
}
