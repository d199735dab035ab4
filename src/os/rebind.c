#include "os/rebind.h"

#include <string.h>

#include "os/loader.h"
#include "os/memory.h"
#include "os/syscall.h"

#pragma weak _r_debug
extern struct r_debug _r_debug; // NOLINT(readability-redundant-declaration): musl has none

/* After the public part of a link map, glibc has a few words and then a pointer to each entry of
   the dynamic section, by tag. It goes through that pointer at every lookup. The place is private,
   so it is found by its content. */
static const ElfW(Dyn) * *find_pointer_to(const struct link_map *map, const ElfW(Dyn) * entry)
{
    enum { MOST_WORDS = 32 };
    const ElfW(Dyn) **words = (const ElfW(Dyn) **)(map + 1);
    for (size_t i = 0; &_r_debug && i < MOST_WORDS; i++)
        if (words[i] == entry)
            return &words[i];
    return NULL;
}

bool mdn_shadow_attach(struct mdn_shadow *shadow, const struct mdn_image *image)
{
    const ElfW(Dyn) *entry = image->map->l_ld;
    while (entry->d_tag && entry->d_tag != DT_SYMTAB)
        entry++;
    const ElfW(Dyn) **pointer = entry->d_tag ? find_pointer_to(image->map, entry) : NULL;
    size_t count = mdn_image_symbol_count(image);
    ElfW(Sym) *symbols = pointer ? mdn_os_map(count * sizeof *symbols) : NULL;
    if (!symbols)
        return false;
    if (shadow->symbols)
        mdn_os_release(shadow->symbols, shadow->count * sizeof *symbols);
    memcpy(symbols, image->symbols, count * sizeof *symbols);
    *shadow = (struct mdn_shadow){*image, symbols, count, *entry};
    shadow->entry.d_un.d_ptr += (uintptr_t)symbols - (uintptr_t)image->symbols;
    /* Lazy binding reads it with no lock. */
    mdn_store_release(pointer, &shadow->entry);
    return true;
}

bool mdn_shadow_is_attached(const struct mdn_shadow *shadow, const struct mdn_image *image)
{
    return find_pointer_to(image->map, &shadow->entry);
}

void mdn_shadow_define(struct mdn_shadow *shadow, const char *name, uintptr_t function)
{
    const struct mdn_image *image = &shadow->image;
    struct mdn_name hashed = mdn_name_of(name);
    for (size_t index = 0; (index = mdn_image_find(image, hashed, index));) {
        ElfW(Sym) *symbol = &shadow->symbols[index];
        if (function) {
            symbol->st_info = (uint8_t)ELF64_ST_INFO(ELF64_ST_BIND(symbol->st_info), STT_FUNC);
            mdn_store(&symbol->st_value, function - image->map->l_addr);
            mdn_store_release(&symbol->st_name, image->symbols[index].st_name);
        } else {
            /* By taking its name away, since a lookup that has just matched it in another thread
               has still to read the rest. */
            mdn_store(&symbol->st_name, 0);
        }
    }
}

static struct mdn_range range_of(const struct mdn_image *image, const ElfW(Phdr) * header)
{
    uintptr_t start = image->map->l_addr + header->p_vaddr;
    return (struct mdn_range){start, start + header->p_memsz};
}

bool mdn_image_store(const struct mdn_image *image, uintptr_t *slot, uintptr_t value)
{
    size_t page_bytes = mdn_os_page_bytes();
    uintptr_t page = mdn_align_down((uintptr_t)slot, page_bytes);
    bool is_data = false, is_read_only = false;
    struct mdn_headers headers = mdn_image_headers(image);
    for (size_t i = 0; i < headers.count; i++) {
        const ElfW(Phdr) *header = &headers.items[i];
        struct mdn_range range = range_of(image, header);
        if (header->p_type == PT_LOAD && (header->p_flags & PF_W))
            is_data |= mdn_range_holds(range, (uintptr_t)slot);
        else if (header->p_type == PT_GNU_RELRO) /* the loader rounds both ends down */
            is_read_only = page + page_bytes > range.start && page + page_bytes <= range.end;
    }
    if (!is_data || (is_read_only && MDN_SYSCALL(mprotect, page, page_bytes, MDN_WRITABLE) < 0))
        return false;
    mdn_store_release(slot, value);
    if (is_read_only)
        MDN_SYSCALL(mprotect_read_only, page, page_bytes, PROT_READ);
    return true;
}

/* The address is in its GOT, or from glibc 2.32 in a variable with no symbol. Both are RELRO or
   close behind it. */
bool mdn_os_rebind_loader(uintptr_t function, uintptr_t replacement)
{
    struct link_map *map = mdn_os_program_object();
    while (map && map->l_addr != mdn_os_loader_base())
        map = map->l_next;
    if (!map)
        return false;
    bool is_rebound = false;
    struct mdn_image loader = mdn_image_of(map);
    struct mdn_headers headers = mdn_image_headers(&loader);
    for (size_t i = 0; i < headers.count; i++) {
        const ElfW(Phdr) *header = &headers.items[i];
        if (header->p_type != PT_LOAD || !(header->p_flags & PF_W))
            continue;
        uintptr_t start = range_of(&loader, header).start;
        for (uintptr_t *word = (uintptr_t *)mdn_align_up(start, sizeof *word);
             (uintptr_t)(word + 1) <= start + header->p_filesz; word++)
            if (mdn_load(word) == function)
                is_rebound |= mdn_image_store(&loader, word, replacement);
    }
    return is_rebound;
}
