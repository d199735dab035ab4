/* A pool that describes its blocks to valgrind. */
#include <valgrind/memcheck.h>

#include "cases.h"

enum { POOL_BYTES = 4096, CHUNK_BYTES = 16 };

static char *pool;

static NOINLINE char *pool_take(size_t index)
{
    VALGRIND_MEMPOOL_ALLOC(pool, pool + 64 * index, CHUNK_BYTES);
    return opaque(pool + 64 * index);
}

/* The number is the mistake to make, if any. */
static void use_pool(void)
{
    require(!RUNNING_ON_VALGRIND);
    VALGRIND_CREATE_MEMPOOL(pool, 0, 0);
    VALGRIND_MAKE_MEM_NOACCESS(pool, POOL_BYTES);
    volatile double factor = 1.5;
    double kept_in_a_register = factor * 2;
    for (size_t i = 0; i < 100; i++) {
        char *chunk = pool_take(i % 7);
        memset(chunk, (int)i, CHUNK_BYTES + (number == 1 && i == 50));
        VALGRIND_MEMPOOL_FREE(pool, chunk);
        if (number == 2 && i == 99)
            scribble(chunk + 3);
        if (number == 3 && i == 99)
            VALGRIND_MEMPOOL_FREE(pool, chunk);
    }
    require(kept_in_a_register == factor * 2);
    VALGRIND_DESTROY_MEMPOOL(pool);
}

CASE(in_a_block)
{
    pool = take(POOL_BYTES);
    use_pool();
    free(pool);
    pool = NULL;
    churn(POOL_BYTES);
}

CASE(in_a_global)
{
    static char memory[POOL_BYTES];
    pool = memory;
    use_pool();
}
