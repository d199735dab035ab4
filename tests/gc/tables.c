/* The hash table of finalizers and links, under steady replacement. */
#include "os/table.h"
#include "support/support.h"

struct entry {
    uintptr_t key, value;
};

static void replacing_entries_loses_none_and_needs_no_new_memory(void **state)
{
    enum { MOST_KEYS = 1000 };
    uint64_t random = test_seed();
    for (size_t count = 60; count <= MOST_KEYS; count *= 2) {
        struct mdn_table table = {.entry_bytes = sizeof(struct entry)};
        uintptr_t keys[MOST_KEYS] = {0}, last_key = 1;
        const void *slots = NULL;
        for (size_t step = 0; step < 40 * count; step++) {
            size_t i = step < count ? step : random_next(&random) % count;
            struct entry *entry = mdn_table_find(&table, keys[i]);
            require(step < count || (entry && entry->value == i));
            if (entry)
                mdn_table_remove(&table, entry);
            keys[i] = last_key += 1 + random_next(&random) % 64;
            require((entry = mdn_table_add(&table, keys[i])));
            entry->value = i;
            slots = step <= count ? table.slots.items : slots;
            require(table.slots.items == slots && (step % count || !mdn_table_verify(&table)));
        }
        mdn_array_destroy(&table.slots);
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(replacing_entries_loses_none_and_needs_no_new_memory),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
