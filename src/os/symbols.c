#include "os/symbols.h"

#include <dlfcn.h>
#include <sys/auxv.h>

/* Weak, so that a static program can be linked with this file. */
#pragma weak _DYNAMIC
#pragma weak _r_debug
extern struct r_debug _r_debug; // NOLINT(readability-redundant-declaration): musl has none
extern ElfW(Dyn) _DYNAMIC[];    // NOLINT(readability-redundant-declaration): musl has none

/* In a symbol's version: it is not the default one. */
enum { VERSION_IS_HIDDEN = 0x8000 };

/* What follows `prefix` in `text`, or NULL if it does not begin so. */
static const char *after_prefix(const char *text, const char *prefix)
{
    while (*prefix && *text == *prefix)
        text++, prefix++;
    return *prefix ? NULL : text;
}

/* glibc adds the bias to these entries where it can write to them; musl never does. */
static const void *address_in(const struct link_map *map, const ElfW(Dyn) * entry)
{
    uintptr_t address = entry->d_un.d_ptr;
    bool is_biased = address - map->l_addr < UINT64_C(1) << 40 && address >= map->l_addr;
    return (const void *)(is_biased ? address : address + map->l_addr);
}

struct mdn_image mdn_image_of(struct link_map *map)
{
    struct mdn_image image = {.map = map, .soname = ""};
    const ElfW(Dyn) *soname = NULL;
    for (const ElfW(Dyn) *entry = map ? map->l_ld : NULL; entry && entry->d_tag; entry++) {
        if (entry->d_tag > DT_SONAME && entry->d_tag < DT_GNU_HASH)
            continue;
        if (entry->d_tag == DT_SONAME)
            soname = entry;
        else if (entry->d_tag == DT_STRTAB)
            image.strings = address_in(map, entry);
        else if (entry->d_tag == DT_SYMTAB)
            image.symbols = address_in(map, entry);
        else if (entry->d_tag == DT_HASH)
            image.sysv_hash = address_in(map, entry);
        else if (entry->d_tag == DT_GNU_HASH)
            image.gnu_hash = address_in(map, entry);
        else if (entry->d_tag == DT_VERSYM)
            image.versions = address_in(map, entry);
    }
    if (soname && image.strings)
        image.soname = image.strings + soname->d_un.d_val;
    return image;
}

bool mdn_image_is(const struct mdn_image *image, const char *prefix)
{
    return after_prefix(image->soname, prefix);
}

bool mdn_image_needs(const struct mdn_image *image, const char *prefix)
{
    for (const ElfW(Dyn) *entry = image->map->l_ld; entry && entry->d_tag; entry++)
        if (entry->d_tag == DT_NEEDED && after_prefix(image->strings + entry->d_un.d_val, prefix))
            return true;
    return false;
}

struct mdn_name mdn_name_of(const char *text)
{
    uint32_t hash = 5381;
    for (const char *letter = text; *letter; letter++)
        hash = hash * 33 + (uint8_t)*letter;
    return (struct mdn_name){text, hash};
}

static bool defines(const struct mdn_image *image, size_t index, struct mdn_name name)
{
    const ElfW(Sym) *symbol = &image->symbols[index];
    const char *rest = after_prefix(image->strings + symbol->st_name, name.text);
    return rest && !*rest && symbol->st_shndx != SHN_UNDEF;
}

/* DT_GNU_HASH. The symbols of a bucket are adjacent, and `hashes` has a word for each symbol from
   `first_hashed` up: its hash, with the low bit set on the last of a bucket. */
struct gnu_table {
    uint32_t bucket_count, first_hashed;
    const uint32_t *buckets, *hashes;
};

static struct gnu_table gnu_table_of(const struct mdn_image *image)
{
    const uint32_t *header = image->gnu_hash;
    const uint32_t *buckets = header + 4 + 2 * (size_t)header[2];
    return (struct gnu_table){header[0], header[1], buckets, buckets + header[0]};
}

static size_t find_by_gnu_hash(const struct mdn_image *image, struct mdn_name name, size_t after)
{
    struct gnu_table table = gnu_table_of(image);
    size_t index = table.bucket_count ? table.buckets[name.hash % table.bucket_count] : 0;
    for (uint32_t hash = 0; index && !(hash & 1); index++) {
        hash = table.hashes[index - table.first_hashed];
        if ((hash | 1) == (name.hash | 1) && index > after && defines(image, index, name))
            return index;
    }
    return 0;
}

/* DT_HASH: the counts of buckets and of symbols, the buckets, and a link for each symbol. */
static size_t find_by_sysv_hash(const struct mdn_image *image, struct mdn_name name, size_t after)
{
    uint32_t hash = 0, bucket_count = image->sysv_hash[0];
    for (const char *letter = name.text; *letter; letter++) {
        hash = (hash << 4) + (uint8_t)*letter;
        hash = (hash ^ (hash >> 24 & 0xf0)) & 0x0fffffff;
    }
    const uint32_t *buckets = image->sysv_hash + 2, *links = buckets + bucket_count;
    size_t least = 0;
    for (size_t index = bucket_count ? buckets[hash % bucket_count] : 0; index;
         index = links[index])
        if (index > after && (!least || index < least) && defines(image, index, name))
            least = index;
    return least;
}

size_t mdn_image_find(const struct mdn_image *image, struct mdn_name name, size_t after)
{
    return image->gnu_hash    ? find_by_gnu_hash(image, name, after)
           : image->sysv_hash ? find_by_sysv_hash(image, name, after)
                              : 0;
}

size_t mdn_image_symbol_count(const struct mdn_image *image)
{
    if (!image->gnu_hash)
        return image->sysv_hash ? image->sysv_hash[1] : 0;
    struct gnu_table table = gnu_table_of(image);
    size_t last = 0;
    for (size_t i = 0; i < table.bucket_count; i++)
        last = mdn_max(last, table.buckets[i]);
    if (!last)
        return table.first_hashed;
    while (!(table.hashes[last - table.first_hashed] & 1))
        last++;
    return last + 1;
}

static uintptr_t function_named(const struct mdn_image *image, struct mdn_name name)
{
    size_t index = mdn_image_find(image, name, 0);
    while (index && image->versions && (image->versions[index] & VERSION_IS_HIDDEN))
        index = mdn_image_find(image, name, index);
    if (!index)
        return 0;
    uintptr_t address = image->map->l_addr + image->symbols[index].st_value;
    if (ELF64_ST_TYPE(image->symbols[index].st_info) == STT_GNU_IFUNC)
        return ((uintptr_t(*)(unsigned long, void *))address)(getauxval(AT_HWCAP), NULL);
    return address;
}

uintptr_t mdn_image_function(const struct mdn_image *image, const char *name)
{
    return function_named(image, mdn_name_of(name));
}

uintptr_t mdn_os_find_function(struct link_map *first, const char *name)
{
    struct mdn_name hashed = mdn_name_of(name);
    MDN_EACH_IMAGE (image, first) {
        uintptr_t address = function_named(&image, hashed);
        if (address)
            return address;
    }
    return 0;
}

/* Before 2.34, glibc was several libraries. musl's has no soname, or one of the packager's. */
static bool is_part_of_libc(const struct mdn_image *image)
{
    if (!&_r_debug)
        return mdn_image_function(image, "__errno_location");
    return mdn_image_is(image, "libc.so.") || mdn_image_is(image, "libdl.so.") ||
           mdn_image_is(image, "libpthread.so.");
}

void mdn_os_find_next(const char *names, size_t name_bytes, size_t count, uintptr_t *functions)
{
    struct link_map *own = mdn_os_own_object(), *map = own ? own : mdn_os_program_object();
    while (map->l_prev)
        map = map->l_prev;
    size_t missing = count;
    for (bool is_behind = false; map && missing; map = map->l_next) {
        is_behind |= map == own;
        struct mdn_image image = mdn_image_of(map == own ? NULL : map);
        if (!image.map || !(is_behind || is_part_of_libc(&image)))
            continue;
        for (size_t i = 0; i < count; i++)
            if (!functions[i] &&
                (functions[i] = mdn_image_function(&image, names + i * name_bytes)))
                missing--;
    }
}

void mdn_image_each_reference(const struct mdn_image *image,
                              void (*visit)(const char *name, uintptr_t *slot, void *data),
                              void *data)
{
    struct {
        const ElfW(Rela) * items;
        size_t start, end;
    } tables[2] = {{0}}, *for_data = &tables[0], *for_calls = &tables[1];
    for (const ElfW(Dyn) *entry = image->map->l_ld; entry && entry->d_tag; entry++) {
        if (entry->d_tag == DT_RELA)
            for_data->items = address_in(image->map, entry);
        else if (entry->d_tag == DT_RELACOUNT) /* those come first, and name no symbol */
            for_data->start = entry->d_un.d_val;
        else if (entry->d_tag == DT_RELASZ)
            for_data->end = entry->d_un.d_val / sizeof(ElfW(Rela));
        else if (entry->d_tag == DT_JMPREL)
            for_calls->items = address_in(image->map, entry);
        else if (entry->d_tag == DT_PLTRELSZ)
            for_calls->end = entry->d_un.d_val / sizeof(ElfW(Rela));
    }
    for (size_t table = 0; table < MDN_COUNT(tables); table++) {
        for (size_t i = tables[table].start; tables[table].items && i < tables[table].end; i++) {
            const ElfW(Rela) *relocation = &tables[table].items[i];
            size_t symbol = ELF64_R_SYM(relocation->r_info);
            if (symbol)
                visit(image->strings + image->symbols[symbol].st_name,
                      (uintptr_t *)(image->map->l_addr + relocation->r_offset), data);
        }
    }
}

struct header_search {
    const struct link_map *map;
    struct mdn_headers found;
};

static int take_headers(struct dl_phdr_info *object, size_t bytes, void *data)
{
    (void)bytes;
    struct header_search *search = data;
    if (object->dlpi_addr != search->map->l_addr)
        return false;
    for (size_t i = 0; i < object->dlpi_phnum; i++)
        if (object->dlpi_phdr[i].p_type == PT_DYNAMIC &&
            object->dlpi_addr + object->dlpi_phdr[i].p_vaddr == (uintptr_t)search->map->l_ld)
            search->found = (struct mdn_headers){object->dlpi_phdr, object->dlpi_phnum};
    return search->found.count != 0;
}

struct mdn_headers mdn_image_headers(const struct mdn_image *image)
{
    struct header_search search = {image->map, {0}};
    dl_iterate_phdr(take_headers, &search);
    return search.found;
}

struct link_map *mdn_os_program_object(void)
{
#ifdef __GLIBC__ /* where the linker warns about any mention of dlopen in a static program */
    return _r_debug.r_map;
#else
    return dlopen(NULL, RTLD_LAZY); /* musl's handles are link maps */
#endif
}

struct link_map *mdn_os_own_object(void)
{
    struct link_map *map = mdn_os_program_object();
    if (!map) /* a static program has loaded us */
        return NULL;
    for (size_t index = 1;; index++) {
        for (; map; map = map->l_next)
            if (map->l_ld == _DYNAMIC)
                return map;
        if (!mdn_os_namespace(index))
            return NULL;
        map = mdn_os_namespace(index)->r_map;
    }
}

bool mdn_os_is_in_program_namespace(void)
{
    if (!&_r_debug || !_DYNAMIC) /* musl, or a static program */
        return true;
    const struct link_map *map = _r_debug.r_map;
    while (map && map->l_ld != _DYNAMIC)
        map = map->l_next;
    return map != NULL;
}

/* A program that refers to _r_debug has a copy of it, which the loader does not keep up to date. */
static const struct r_debug *first_namespace(void)
{
    for (const ElfW(Dyn) *entry = mdn_os_program_object()->l_ld; entry && entry->d_tag; entry++)
        if (entry->d_tag == DT_DEBUG && entry->d_un.d_ptr)
            return (const struct r_debug *)entry->d_un.d_ptr;
    return &_r_debug;
}

const struct r_debug *mdn_os_namespace(size_t index)
{
    /* From version 2, each is followed by a link to the next. */
    const struct r_debug *space = first_namespace();
    for (; space && index; index--)
        space = mdn_load_acquire(&space->r_version) >= 2
                    ? mdn_load_acquire((const struct r_debug *const *)(space + 1))
                    : NULL;
    return space;
}

struct held_call {
    void (*function)(uint64_t loads, void *data);
    void *data;
};

static int call_once(struct dl_phdr_info *object, size_t bytes, void *data)
{
    (void)bytes;
    const struct held_call *call = data;
    call->function(object->dlpi_adds, call->data);
    return true;
}

void mdn_os_with_objects_held(void (*function)(uint64_t loads, void *data), void *data)
{
    dl_iterate_phdr(call_once, &(struct held_call){function, data});
}
