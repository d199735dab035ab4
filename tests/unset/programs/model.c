/* Makes random writes to a block, and compares what the runtime calls unset with a model. They are
   equal while only checked code writes. Once plain code does, the runtime may excuse more. */
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "plain.h"

long __msan_test_shadow(const volatile void *start, size_t bytes);

enum { BYTES = 700 };

typedef volatile uint64_t any_long __attribute__((aligned(1)));

static unsigned char *block;
static bool is_unset[BYTES];
static uint64_t seed;

/* A call of rand might seem to be handed the block, in a register that it does not use. */
static int draw(void)
{
    seed = seed * 6364136223846793005U + 1442695040888963407U;
    return (int)(seed >> 33);
}

static void write_at_random(bool may_be_plain)
{
    size_t most = draw() % 8 ? 12 : 600, bytes = 1 + draw() % most;
    size_t to = draw() % (BYTES - most), from = draw() % (BYTES - most);
    switch (draw() % (may_be_plain ? 6 : 5)) {
    case 0:
        memset(block + to, draw(), bytes % 16);
        memset(is_unset + to, false, bytes % 16);
        break;
    case 1:
        ((volatile unsigned char *)block)[to] = block[from] ^ 0x5a;
        is_unset[to] = is_unset[from];
        break;
    case 2:
        *(any_long *)(block + to) = ~*(any_long *)(block + from);
        memmove(is_unset + to, is_unset + from, sizeof(any_long));
        break;
    case 5:
        plain_fill(block + to, draw(), bytes);
        memset(is_unset + to, false, bytes);
        /* It is used at once. Until then, a copy may part a chance match from its evidence. */
        if (bytes > 1 && __msan_test_shadow(block + to, bytes) >= 0)
            printf("%zu plain bytes at %zu seem unset\n", bytes, to);
        break;
    default:
        memmove(block + to, block + from, bytes);
        memmove(is_unset + to, is_unset + from, bytes);
    }
}

int main(int argc, char **argv)
{
    seed = strtoul(argv[1], NULL, 10);
    for (int round = 0; round < 400; round++) {
        bool may_be_plain = round >= 200;
        block = malloc(BYTES);
        memset(is_unset, true, BYTES);
        for (int i = 0; i < 40; i++)
            write_at_random(may_be_plain);
        for (size_t i = 0; i < BYTES; i++) {
            bool seems_unset = __msan_test_shadow(block + i, 1) == 0;
            if (seems_unset != is_unset[i] && (seems_unset || !may_be_plain))
                printf("round %d: byte %zu seems %s\n", round, i, seems_unset ? "unset" : "set");
        }
        free(block);
    }
    return 0;
}
