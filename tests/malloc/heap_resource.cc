// midden/malloc.hpp.
#include <map>
#include <string>
#include <vector>

#include <midden/malloc.hpp>

#include "support/support.h"

static void containers_allocate_in_the_heap(void **state)
{
    struct alignas(256) line {
        char byte;
    };
    midden::heap_resource resource;
    {
        std::pmr::map<int, std::pmr::string> names(&resource);
        for (int i = 0; i < 1000; i++)
            names[i].assign(100, 'x');
        std::pmr::vector<line> lines(3, &resource);
        require(midden_heap_of(names[7].data()) == resource.heap());
        require(reinterpret_cast<uintptr_t>(lines.data()) % alignof(line) == 0);
    }
    require(midden_heap_live_bytes(resource.heap()) == 0);
    for (size_t bytes : {size_t{0}, size_t{MIB}})
        require(midden_heap_of(resource.allocate(bytes)) == resource.heap());
    resource.release();
    require(midden_heap_live_bytes(resource.heap()) == 0);
}

static void the_limit_throws(void **state)
{
    midden::heap_resource resource(64 * KIB);
    std::pmr::vector<char> bytes(KIB, 'x', &resource);
    try {
        bytes.resize(MIB);
    } catch (const std::bad_alloc &) {
    }
    require(bytes.size() == KIB);
}

static void a_move_to_another_heap_copies(void **state)
{
    midden::heap_resource lasting;
    std::pmr::string kept(&lasting);
    {
        midden::heap_resource brief;
        kept = std::pmr::string(100, 'x', &brief);
    }
    require(midden_heap_of(kept.data()) == lasting.heap());
}

static void a_visitor_may_throw(void **state)
{
    midden::heap_resource resource;
    require(resource.allocate(8));
    size_t before = 0;
    for (int i = 0; i < 100; i++) {
        try {
            midden_heap_walk(
                resource.heap(), [](void *, size_t, void *) -> int { throw 1; }, nullptr);
            require(false);
        } catch (int) {
            before = before ? before : address_space_bytes();
        }
    }
    require_at_most(address_space_bytes(), before + 64 * KIB);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(containers_allocate_in_the_heap),
        cmocka_unit_test(the_limit_throws),
        cmocka_unit_test(a_move_to_another_heap_copies),
        cmocka_unit_test(a_visitor_may_throw),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
