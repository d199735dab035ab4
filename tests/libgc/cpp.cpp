// Debian's libgccpp and the C++ headers, on top of either library.
#include <gc/gc_allocator.h>
#include <gc/gc_cpp.h>

#include <new>
#include <numeric>
#include <vector>

#include "libgc/contract.h"

namespace
{

size_t destroyed;

struct Tidy : gc_cleanup {
    ~Tidy() override
    {
        destroyed++;
    }
};

void operator_new_gives_roots(void **state)
{
    crowd *held = crowd_new();
    auto *table = new void *[CROWD];
    assert_true(GC_is_heap_ptr(table));
    for (int i = 0; i < CROWD; i++)
        table[i] = crowd_spawn(held);
    collect();
    assert_all_live(held);
    delete[] table;
    collect();
    assert_most_dead(held);
}

NOINLINE void drop_and_delete()
{
    for (int i = 0; i < CROWD; i++) {
        assert_non_null(new Tidy);
        delete new Tidy;
    }
}

void destructors_run_once(void **state)
{
    drop_and_delete();
    collect();
    assert_in_range(destroyed, CROWD + MOST, 2 * CROWD);
}

void containers_grow_in_the_heap(void **state)
{
    std::vector<long, gc_allocator<long>> numbers;
    for (long i = 1; i <= 100000; i++)
        numbers.push_back(i);
    collect();
    assert_int_equal(std::accumulate(numbers.begin(), numbers.end(), 0L), 5000050000);
}

void *throw_bad_alloc(size_t)
{
    throw std::bad_alloc();
}

// As Nix's does.
void the_oom_function_may_throw(void **state)
{
    GC_INIT();
    GC_set_warn_proc(GC_ignore_warn_proc);
    GC_set_oom_fn(throw_bad_alloc);
    int caught = 0;
    for (auto allocate : {GC_malloc, GC_malloc_atomic, GC_malloc_uncollectable}) {
        try {
            allocate(SIZE_MAX / 2);
        } catch (const std::bad_alloc &) {
            caught++;
        }
    }
    assert_int_equal(caught, 3);
    collect();
}

void throw_from_finalizer(void *, void *)
{
    destroyed++;
    throw std::bad_alloc();
}

NOINLINE void drop_throwers()
{
    GC_disable();
    for (int i = 0; i < CROWD; i++)
        GC_register_finalizer(GC_malloc(32), throw_from_finalizer, nullptr, nullptr, nullptr);
    GC_enable();
}

void every_finalizer_may_throw(void **state)
{
    drop_throwers();
    size_t caught = 0;
    for (int i = 0; i < CROWD; i++) {
        try {
            collect();
        } catch (const std::bad_alloc &) {
            caught++;
        }
    }
    // libgc takes each throw for a deeper nesting, and waits ever longer.
    assert_in_range(caught, on_midden() ? MOST : 2, CROWD);
    assert_int_equal(destroyed, caught);
}

} // namespace

int main(int argc, char **argv)
{
    const CMUnitTest tests[] = {
        cmocka_unit_test(operator_new_gives_roots),    cmocka_unit_test(destructors_run_once),
        cmocka_unit_test(containers_grow_in_the_heap), cmocka_unit_test(the_oom_function_may_throw),
        cmocka_unit_test(every_finalizer_may_throw),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
