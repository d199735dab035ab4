/* A program that links jemalloc, and mixes its functions with the standard ones. */
#include <jemalloc/jemalloc.h>

#include "crossing/vendor.h"

/* The loader fills this in, as it does the GOT. */
static void (*const volatile free_by_table[])(void *, int) = {dallocx};

static void every_function_takes_every_block(void **state)
{
    mix({{malloc, MAKER(calloc(n, 1)), MAKER(mallocx(n, 0)),
          MAKER(mallocx(n, MALLOCX_ZERO | MALLOCX_TCACHE_NONE))},
         {ENDER(free(p)), ENDER(dallocx(p, 0)), ENDER(sdallocx(p, n, 0)),
          ENDER(free_by_table[0](p, 0)),
          ENDER(((void (*)(void *, int))dlsym(RTLD_DEFAULT, "dallocx"))(p, 0)),
          ENDER(((void (*)(void *))dlsym(dlopen("libjemalloc.so.2", RTLD_LAZY), "free"))(p))},
         {realloc, RESIZER(reallocarray(p, n, 1)), RESIZER(rallocx(p, n, 0)),
          RESIZER(rallocx(p, n, MALLOCX_ALIGN(4096)))},
         {malloc_usable_size, MEASURER(sallocx(p, 0)),
          MEASURER(xallocx(p, sallocx(p, 0), 100, 0))}});
}

static void it_frees_what_new_has_made(void **state)
{
    sdallocx(operator new(100), 100, 0);
    dallocx(operator new[](100), 0);
    operator delete(mallocx(100, 0), 100);
}

static void predictions_hold(void **state)
{
    require_prediction_holds([](size_t n) { return nallocx(n, 0); }, MAKER(mallocx(n, 0)));
    require(nallocx(opaque_size(SIZE_MAX), 0) == 0);
}

static void flags_are_heeded(void **state)
{
    require_zero_after_calloc(RESIZER(rallocx(p, n, MALLOCX_ZERO)));
    void *block = rallocx(malloc(10), 20, MALLOCX_ALIGN(8192));
    require((uintptr_t)block % 8192 == 0);
    free(block);
}

static void a_failed_resize_keeps_the_block(void **state)
{
    void *block = make_filled(malloc, 100);
    require(!rallocx(block, opaque_size(SIZE_MAX / 2), 0) && pattern_holds(block, 100, 100));
    free(block);
}

static void its_arenas_still_work(void **state)
{
    unsigned arena, found;
    size_t bytes = sizeof arena;
    require(mallctl("arenas.create", &arena, &bytes, nullptr, 0) == 0);
    void *block = rallocx(malloc(100), 200, MALLOCX_ARENA(arena) | MALLOCX_TCACHE_NONE);
    block = rallocx(block, 100000, MALLOCX_ARENA(arena) | MALLOCX_TCACHE_NONE);
    require(mallctl("arenas.lookup", &found, &bytes, &block, sizeof block) == 0 && found == arena);
    free(block);
}

static void free_gives_its_blocks_back(void **state)
{
    void *block = mallocx(100, 0);
    free(block);
    require(mallocx(100, 0) == block);
}

/* These two are for the checker to find. */

static void child_frees_twice(void **state)
{
    void *block = malloc(100);
    sdallocx(opaque(block), 100, 0);
    free(block);
}

static void child_frees_a_global(void **state)
{
    static long global[4];
    free(opaque(global));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_function_takes_every_block),
        cmocka_unit_test(it_frees_what_new_has_made),
        cmocka_unit_test(predictions_hold),
        cmocka_unit_test(flags_are_heeded),
        cmocka_unit_test(a_failed_resize_keeps_the_block),
        cmocka_unit_test(its_arenas_still_work),
        cmocka_unit_test(free_gives_its_blocks_back),
        cmocka_unit_test(child_frees_twice),
        cmocka_unit_test(child_frees_a_global),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
