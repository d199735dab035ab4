/* Blocks that glibc's own malloc has made. Without Midden, passing them between two copies of libc
   works only by luck, so there is no control. */
#include <dlfcn.h>
#include <link.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>

#include "crossing/side.h"
#include "support/support.h"

static void *open_apart(void)
{
    void *plugin = dlmopen(LM_ID_NEWLM, "plugin-now.so", RTLD_NOW);
    require(plugin);
    return plugin;
}

static const struct side *side_of(void *plugin)
{
    return ((const struct side *(*)(void))dlsym(plugin, "plugin_side"))();
}

static void both_ways_with_a_namespace(void **state)
{
    void *plugin = open_apart();
    pass_blocks(&this_side, side_of(plugin));
    pass_blocks(side_of(plugin), &this_side);
}

static void a_namespace_gets_its_memory_back(void **state)
{
    const struct side *side = side_of(open_apart());
    char *first = side->make(0, 100);
    free(first);
    require(side->make(0, 100) == first);
}

static void to_namespaces_that_come_and_go(void **state)
{
    void *lasting = open_apart();
    for (int round = 0; round < 3; round++) {
        void *plugin = open_apart();
        pass_blocks(&this_side, side_of(plugin));
        pass_blocks(&this_side, side_of(lasting));
        dlclose(plugin);
    }
}

static void free_after_closing(void *unused)
{
    void *plugin = open_apart();
    char *block = side_of(plugin)->make(0, 100);
    dlclose(plugin);
    this_side.end(1, block, 100);
}

static void from_a_namespace_that_is_gone(void **state)
{
    struct outcome outcome = run_in_child(free_after_closing, NULL);
    require_success(outcome);
    require(has_message(outcome.errors, "their memory is not reused"));
}

/* As libraries that hook functions do, this reads libc's symbols for itself. */
static void *libc_function(const char *name)
{
    struct link_map *map;
    require(dlinfo(dlopen("libc.so.6", RTLD_LAZY), RTLD_DI_LINKMAP, &map) == 0);
    const ElfW(Sym) *symbol = NULL;
    const char *strings = NULL;
    for (const ElfW(Dyn) *entry = map->l_ld; entry->d_tag; entry++) {
        if (entry->d_tag == DT_SYMTAB)
            symbol = (const void *)entry->d_un.d_ptr;
        if (entry->d_tag == DT_STRTAB)
            strings = (const char *)entry->d_un.d_ptr;
    }
    require(symbol && strings);
    while (strcmp(strings + symbol->st_name, name) != 0)
        symbol++;
    return (void *)(map->l_addr + symbol->st_value);
}

static void from_libc_itself(void **state)
{
    void *(*libc_malloc)(size_t) = libc_function("malloc");
    require(libc_malloc != malloc);
    char *block = strcpy(libc_malloc(100), "kept");
    require(malloc_usable_size(block) >= 100);
    block = realloc(block, 200);
    require(!strcmp(block, "kept"));
    free(block);
    require(libc_malloc(200) == block);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(both_ways_with_a_namespace),
        cmocka_unit_test(a_namespace_gets_its_memory_back),
        cmocka_unit_test(to_namespaces_that_come_and_go),
        cmocka_unit_test(from_a_namespace_that_is_gone),
        cmocka_unit_test(from_libc_itself),
    };
    if (!dlsym(RTLD_DEFAULT, "_dl_find_object"))
        skip_because("before 2.35, glibc does not list its namespaces");
    return RUN_ISOLATED(tests, argc, argv);
}
