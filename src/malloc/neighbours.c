#include "malloc/neighbours.h"

#include <string.h>

#include "os/fallback.h"
#include "os/sanitizers.h"

struct mdn_allocator mdn_allocator_ahead;

static struct mdn_neighbours neighbours;

bool mdn_is_midden(const struct mdn_image *image)
{
    return mdn_image_is(image, "libmidden");
}

bool mdn_is_vendor(const struct mdn_image *image)
{
    static const char signs[][20] = {"mallocx", "tc_malloc", "mi_malloc", "__TBB_malloc_proxy"};
    for (size_t i = 0; i < MDN_COUNT(signs); i++)
        if (mdn_image_function(image, signs[i]))
            return true;
    return false;
}

struct mdn_allocator mdn_allocator_of(const struct mdn_image *image)
{
    return (struct mdn_allocator){
        .calloc = (void *(*)(size_t, size_t))mdn_image_function(image, "calloc"),
        .realloc = (void *(*)(void *, size_t))mdn_image_function(image, "realloc"),
        .free = (void (*)(void *))mdn_image_function(image, "free"),
        .usable_size = (size_t(*)(void *))mdn_image_function(image, "malloc_usable_size"),
    };
}

bool mdn_is_malloc_name(const char *name)
{
    /* clang-format off */
    static const char names[][20] = {
        "malloc", "calloc", "realloc", "reallocarray", "free", "cfree", "free_sized",
        "free_aligned_sized", "memalign", "aligned_alloc", "posix_memalign", "valloc", "pvalloc",
        "malloc_usable_size", "malloc_trim", "mallopt", "mallinfo", "mallinfo2", "malloc_stats",
        "malloc_info",
    };
    /* clang-format on */
    /* Not by strcmp, which may be a checker's that is asking dlsym for the real one. */
    name += mdn_starts_with(name, "__libc_") ? 7 : mdn_starts_with(name, "__") ? 2 : 0;
    for (size_t i = 0; i < MDN_COUNT(names); i++)
        if (mdn_starts_with(name, names[i]) && mdn_starts_with(names[i], name))
            return true;
    return false;
}

void mdn_each_own_function(void (*visit)(const char *name, uintptr_t function, void *data),
                           void *data)
{
    const struct mdn_image *self = &neighbours.self;
    for (size_t i = mdn_image_symbol_count(self); i-- > 0;) {
        const ElfW(Sym) *symbol = &self->symbols[i];
        if (symbol->st_shndx != SHN_UNDEF && ELF64_ST_TYPE(symbol->st_info) == STT_FUNC)
            visit(self->strings + symbol->st_name, self->map->l_addr + symbol->st_value, data);
    }
}

void mdn_warn_not_rebound(const struct mdn_image *image)
{
    static struct mdn_fallback not_rebound = {.what = "failures to rebind an allocator's names"};
    mdn_fallback_warn(&not_rebound,
                      "cannot rebind the allocation functions in %s: the program may crash if it "
                      "passes a block from malloc to another allocator",
                      image->map->l_name[0] ? image->map->l_name : "the program");
}

struct mdn_shadow *mdn_shadow_of(const struct mdn_image *image)
{
    static struct mdn_shadow shadows[8];
    for (size_t i = 0; i < MDN_COUNT(shadows); i++)
        if (shadows[i].image.map == image->map ||
            (!shadows[i].image.map && mdn_shadow_attach(&shadows[i], image)))
            return &shadows[i];
    mdn_warn_not_rebound(image);
    return NULL;
}

static void note_ahead(const struct mdn_image *image)
{
    struct mdn_allocator found = mdn_allocator_of(image);
    neighbours.is_overridden = true;
    neighbours.is_libc_hooked |= mdn_image_find(image, mdn_name_of("__free_hook"), 0) != 0;
    if (!mdn_allocator_ahead.realloc)
        mdn_allocator_ahead.realloc = found.realloc;
    if (!mdn_allocator_ahead.free)
        mdn_allocator_ahead.free = found.free;
}

/* A library that only wraps malloc may stand before the real allocator. */
static void note_displaced(const struct mdn_image *image)
{
    struct mdn_allocator found = mdn_allocator_of(image);
    bool is_better = !neighbours.displaced.map ||
                     (mdn_is_vendor(image) && !mdn_is_vendor(&neighbours.displaced));
    if (is_better && !mdn_is_midden(image) && found.calloc && found.realloc && found.free) {
        neighbours.displaced = *image;
        neighbours.displaced_allocator = found;
    }
}

static void survey(void)
{
    struct mdn_name malloc_name = mdn_name_of("malloc"), free_name = mdn_name_of("free");
    struct link_map *own = mdn_os_own_object();
    bool follows_midden = false;
    MDN_EACH_IMAGE (image, mdn_os_program_object()) {
        if (image.map == own) {
            neighbours.self = image;
        } else if (!mdn_image_find(&image, malloc_name, 0) &&
                   !mdn_image_find(&image, free_name, 0)) {
            continue;
        } else if (mdn_image_function(&image, "__errno_location")) {
            neighbours.libc = image;
            break;
        } else if (neighbours.self.map) {
            note_displaced(&image);
        } else {
            note_ahead(&image);
            follows_midden |= mdn_is_midden(&image);
        }
    }
    bool leads = neighbours.self.map && neighbours.libc.map && !follows_midden;
    if (!neighbours.self.map) {
        neighbours.self = mdn_image_of(own);
        mdn_allocator_ahead = (struct mdn_allocator){0};
    }
    mdn_store_release(&neighbours.leads, leads);
}

/* A sanitizer may call back in during the survey, so nobody waits for it. Until it is complete,
   callers find that we do not lead and that the operators are not ours, and pass their calls on. */
const struct mdn_neighbours *mdn_neighbours(void)
{
    static bool has_begun;
    if (mdn_unlikely(!mdn_load(&has_begun))) {
        mdn_store(&has_begun, true);
        survey();
        mdn_store_release(&neighbours.is_complete, true);
    }
    return &neighbours;
}
