/* For leaks.py: leaky kept|forgotten|cycle. It makes counted pairs, and does that with them. */
#include <midden/counted.h>
#include <stdlib.h>
#include <string.h>

struct pair {
    struct pair *first, *rest;
};

struct pair *kept;

static __attribute__((noinline)) void make_pairs(const midden_type *type, const char *fate)
{
    for (int i = 0; i < 1000; i++) {
        struct pair *pair = midden_counted_alloc(type);
        if (!strcmp(fate, "kept")) {
            pair->rest = kept;
            kept = pair;
        } else if (!strcmp(fate, "cycle")) {
            midden_counted_store(pair, &pair->rest, pair);
            midden_counted_release(pair);
        }
    }
}

int main(int argc, char **argv)
{
    static const size_t references[] = {offsetof(struct pair, first), offsetof(struct pair, rest)};
    struct midden_type_info info = {
        .size = sizeof(struct pair), .references = references, .reference_count = 2};
    const midden_type *type = midden_type_define(&info, sizeof info);
    if (argc < 2)
        return 2;
    make_pairs(type, argv[1]);
    /* With a second argument, a collector behind malloc has its chance to free the cycles first. */
    for (int i = 0; argc > 2 && i < 1000; i++)
        *(volatile char *)malloc(100000) = 0;
    return argc > 2 && midden_counted_collect_cycles() != 1000;
}
