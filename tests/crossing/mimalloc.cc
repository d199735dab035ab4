/* A program that links mimalloc, and mixes its functions with the standard ones. */
#include <mimalloc.h>

#include "crossing/vendor.h"

static void every_function_takes_every_block(void **state)
{
    static mi_heap_t *heap = mi_heap_new();
    mix({{malloc, mi_malloc, MAKER(mi_heap_malloc(heap, n))},
         {ENDER(free(p)), ENDER(mi_free(p)), ENDER(mi_free_size(p, n)),
          ENDER(mi_free_aligned(p, 8)), ENDER(mi_free_size_aligned(p, n, 8)),
          ENDER(require(!mi_reallocf(p, opaque_size(SIZE_MAX / 2))))},
         {realloc, mi_realloc, mi_reallocf, mi_new_realloc, RESIZER(mi_reallocn(p, n, 1)),
          RESIZER(mi_realloc_aligned(p, n, 512)), RESIZER(mi_heap_realloc(heap, p, n)),
          RESIZER(mi_heap_recalloc_aligned_at(heap, p, n, 1, 64, 0)),
          RESIZER(mi_reallocarr(&p, n, 1) ? nullptr : p)},
         {malloc_usable_size, MEASURER(mi_usable_size(p)), MEASURER(mi_malloc_size(p))}});
}

static void operators_mix_too(void **state)
{
    mi_free(operator new(100));
    operator delete(mi_new(100));
}

static void predictions_hold(void **state)
{
    require_prediction_holds(mi_good_size, mi_malloc);
}

static void growth_is_zero(void **state)
{
    require_zero_after_calloc(mi_rezalloc);
    require_zero_after_calloc(RESIZER(mi_recalloc(p, n, 1)));
}

static void expanding_never_moves(void **state)
{
    void *block = malloc(100);
    require(mi_expand(block, mi_usable_size(block)) == block && !mi_expand(block, 100000));
#if MI_MALLOC_VERSION < 30000
    require(!mi_heap_contains_block(mi_heap_new(), block));
    mi_free(block);
#else
    require(!mi_heap_contains(mi_heap_new(), block));
    size_t size = 0;
    mi_ufree(block, &size);
    require_at_least(size, 100);
    mi_free_small(malloc(8));
#endif
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_function_takes_every_block),
        cmocka_unit_test(operators_mix_too),
        cmocka_unit_test(predictions_hold),
        cmocka_unit_test(growth_is_zero),
        cmocka_unit_test(expanding_never_moves),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
