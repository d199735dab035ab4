/* Hash tables under steady replacement. */
#include "gc/lazy_table.h"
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

enum { KEYS = 5000 };

static bool is_present[KEYS];

static bool survives(void *entry, void *random)
{
    return is_present[((struct entry *)entry)->value] = random_below(random, 8);
}

static void a_lazy_table_agrees_with_an_array(void **state)
{
    uint64_t random = test_seed();
    struct mdn_lazy_table table = MDN_LAZY_TABLE(struct entry, 16);
    for (size_t round = 0; round < 60; round++) {
        /* Some rounds only add, so that the index falls behind. */
        for (size_t steps = random_size(&random, 12); steps; steps--) {
            size_t i = random_below(&random, KEYS);
            uintptr_t key = i % 2 ? i * 4 : (i + KEYS) << 20;
            struct entry *entry = round % 3 ? mdn_lazy_table_find(&table, key) : NULL;
            require(entry ? is_present[i] && entry->value == i : round % 3 == 0 || !is_present[i]);
            if (entry) {
                mdn_lazy_table_remove(&table, entry);
            } else if (!is_present[i]) {
                require(mdn_lazy_table_reserve(&table, 1));
                *(struct entry *)mdn_lazy_table_append(&table) = (struct entry){key, i};
            }
            is_present[i] = !entry;
        }
        assert_null(mdn_lazy_table_verify(&table));
        if (round % 4 == 0)
            mdn_lazy_table_filter(&table, sizeof(struct entry), survives, &random);
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(replacing_entries_loses_none_and_needs_no_new_memory),
        cmocka_unit_test(a_lazy_table_agrees_with_an_array),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
