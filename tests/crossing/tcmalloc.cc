/* A program that links tcmalloc, and mixes its functions with the standard ones. */
#include <gperftools/malloc_extension.h>
#include <gperftools/malloc_extension_c.h>
#include <gperftools/nallocx.h>
#include <gperftools/tcmalloc.h>

#include "crossing/vendor.h"

static void every_function_takes_every_block(void **state)
{
    mix({{malloc, MAKER(strdup(std::string(n - 1, 'x').c_str())), tc_malloc,
          MAKER(tc_calloc(n, 1))},
         {ENDER(free(p)), ENDER(tc_free(p)), ENDER(tc_free_sized(p, n)), ENDER(tc_cfree(p)),
          ENDER(require(!tc_realloc(p, 0)))},
         {realloc, tc_realloc},
         {malloc_usable_size, tc_malloc_size, MEASURER(MallocExtension_GetAllocatedSize(p)),
          MEASURER(MallocExtension::instance()->GetAllocatedSize(p))}});
}

static void operators_mix_too(void **state)
{
    constexpr std::align_val_t wide{256};
    tc_delete(operator new(100));
    tc_delete_sized(operator new(100), 100);
    tc_deletearray(operator new[](100));
    tc_delete_aligned(operator new(100, wide), wide);
    operator delete(tc_new(100));
    operator delete[](tc_newarray_aligned(100, wide), wide);
}

static void predictions_hold(void **state)
{
    require_prediction_holds([](size_t n) { return nallocx(n, 0); }, tc_malloc);
    require_prediction_holds([](size_t n) { return tc_nallocx(n, 0); }, tc_malloc);
    require_prediction_holds(MallocExtension_GetEstimatedAllocatedSize, tc_malloc);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_function_takes_every_block),
        cmocka_unit_test(operators_mix_too),
        cmocka_unit_test(predictions_hold),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
