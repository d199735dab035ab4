/* A program with a malloc of its own, which defines only what glibc's manual asks for. The other
   functions must end in that one. */
#include <cstdlib>
#include <cstring>
#include <new>

#include "support/support.h"

alignas(16) static char pool[8 * MIB];
static size_t used_bytes, frees;

static bool is_in_pool(const void *block)
{
    return (uintptr_t)block - (uintptr_t)pool < sizeof pool;
}

void *malloc(size_t size) noexcept
{
    size_t start = __atomic_fetch_add(&used_bytes, (size + 31) & ~size_t{15}, __ATOMIC_RELAXED);
    require(start + size < sizeof pool / 2);
    return pool + start;
}

void *calloc(size_t count, size_t size) noexcept
{
    return malloc(count * size);
}

void *realloc(void *block, size_t size) noexcept
{
    return block ? memmove(malloc(size), block, size) : malloc(size);
}

void free(void *block) noexcept
{
    require(!block || is_in_pool(block));
    frees++;
}

static void reallocarray_ends_in_its_realloc(void **state)
{
    require(is_in_pool(reallocarray(nullptr, 10, 10)));
    require(is_in_pool(reallocarray(opaque(malloc(10)), 10, 10)));
}

static void the_operators_end_in_its_malloc(void **state)
{
    void *block = operator new[](100, std::nothrow);
    require(is_in_pool(block));
    size_t before = frees;
    operator delete[](block);
    require(frees == before + 1);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reallocarray_ends_in_its_realloc),
        cmocka_unit_test(the_operators_end_in_its_malloc),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
