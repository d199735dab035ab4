/* midden/gc.hpp. */
#include <map>
#include <memory>
#include <midden/gc.hpp>
#include <vector>

extern "C" {
#include "gc/witness.h"
}

namespace gc = midden::gc;

namespace
{

constexpr size_t many = 200;

template <class T> using root_vector = std::vector<T, gc::allocator<T>>;
template <class T> using collected_vector = std::vector<T, gc::collected_allocator<T>>;

template <class Container> NOINLINE void fill(Container &container)
{
    for (size_t i = 0; i < many; i++)
        witness_place(&container[i], i);
}

void a_plain_vector_holds_nothing(void **state)
{
    std::vector<void *> plain(many);
    fill(plain);
    collect_thoroughly();
    require_at_most(witnesses_alive(0, many), many / 10);
}

void a_vector_in_memory_from_new_holds_its_elements_until_it_is_cleared(void **state)
{
    std::unique_ptr<root_vector<void *>> held(new root_vector<void *>(many));
    fill(*held);
    held->reserve(100 * many);
    collect_thoroughly();
    assert_int_equal(witnesses_alive(0, many), many);
    held->clear();
    collect_thoroughly();
    require_at_most(witnesses_alive(0, many), many / 10);
}

void a_map_holds_its_values(void **state)
{
    using entry = std::pair<const size_t, void *>;
    std::map<size_t, void *, std::less<size_t>, gc::allocator<entry>> held;
    fill(held);
    collect_thoroughly();
    assert_int_equal(witnesses_alive(0, many), many);
}

size_t destroyed;

struct alignas(128) node {
    collected_vector<void *> edges;
    collected_vector<double> weights{1.5, 2.5};

    explicit node(size_t number) : edges{this, witness_new(number)}
    {
    }

    ~node()
    {
        require(edges[0] == this && weights[1] == 2.5);
        destroyed++;
    }
};

node *volatile nodes[many];

void a_cycle_through_a_collected_container_lives_and_dies(void **state)
{
    for (size_t i = 0; i < many; i++)
        require(reinterpret_cast<uintptr_t>(nodes[i] = gc::make<node>(i)) % alignof(node) == 0);
    collect_thoroughly();
    assert_int_equal(witnesses_alive(0, many), many);
    assert_int_equal(destroyed, 0);
    for (node *volatile &each : nodes)
        each = nullptr;
    collect_thoroughly();
    assert_in_range(destroyed, many - many / 10, many);
}

template <class Exception> bool throws(size_t count)
{
    try {
        gc::allocator<node> allocator;
        allocator.deallocate(allocator.allocate(count), count);
    } catch (const Exception &) {
        return true;
    }
    return false;
}

void failure_is_an_exception(void **state)
{
    assert_false(throws<std::bad_alloc>(0));
    assert_true(throws<std::bad_array_new_length>(SIZE_MAX / sizeof(node) + 1));
    midden_gc_set_heap_limit(8 * MIB);
    assert_true(throws<std::bad_alloc>(16 * MIB / sizeof(node)));
}

} /* namespace */

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_plain_vector_holds_nothing),
        cmocka_unit_test(a_vector_in_memory_from_new_holds_its_elements_until_it_is_cleared),
        cmocka_unit_test(a_map_holds_its_values),
        cmocka_unit_test(a_cycle_through_a_collected_container_lives_and_dies),
        cmocka_unit_test(failure_is_an_exception),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
