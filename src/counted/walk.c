/* Showing the program its counted objects, and the summary that MIDDEN_STATS prints at exit. */
#include <errno.h>

#include "counted/counted.h"
#include "os/print.h"
#include "os/thread.h"
#include "precise/census.h"

struct snapshot {
    struct mdn_array objects;
    bool failed;
};

/* One whose count is 0 is waiting for our lock, to leave its list. */
static void retain_for_visit(struct mdn_counted *counted, void *data)
{
    struct snapshot *snapshot = data;
    struct mdn_array *objects = &snapshot->objects;
    snapshot->failed =
        snapshot->failed || !mdn_array_reserve(objects, objects->count + 1, sizeof(void *));
    if (!snapshot->failed && midden_counted_weak_retain((midden_counted_weak *)counted))
        ((void **)objects->items)[objects->count++] = counted + 1;
}

int midden_counted_walk(midden_object_visitor *visit, void *data)
{
    struct snapshot snapshot = {0};
    mdn_shards_lock();
    mdn_shards_each(retain_for_visit, &snapshot);
    mdn_shards_unlock();
    void **objects = snapshot.objects.items;
    for (size_t i = 0; i < snapshot.objects.count; i++) {
        if (!snapshot.failed)
            visit(objects[i], data);
        midden_counted_release(objects[i]);
    }
    mdn_array_destroy(&snapshot.objects);
    if (snapshot.failed)
        errno = ENOMEM;
    return snapshot.failed ? -1 : 0;
}

static void add_to_census(struct mdn_counted *counted, void *census)
{
    mdn_census_add(counted + 1, census);
}

int midden_counted_census(midden_census_visitor *visit, void *data)
{
    struct mdn_census census = {.prefix_bytes = sizeof(struct mdn_counted) - MDN_WORD_BYTES};
    mdn_shards_lock();
    mdn_shards_each(add_to_census, &census);
    mdn_shards_unlock();
    return mdn_census_report(&census, visit, data);
}

static void print_row(const midden_type *type, size_t count, size_t bytes, void *rows_left)
{
    if (!*(size_t *)rows_left)
        return;
    --*(size_t *)rows_left;
    mdn_print("  still alive: %zu of %s, in %s", count, midden_type_name(type),
              mdn_size_text(bytes).text);
}

__attribute__((destructor(102))) static void print_stats(void)
{
    const struct mdn_counted_totals *totals = &mdn_counted_totals;
    size_t rows_left = 5;
    if (!mdn_load(&totals->allocated))
        return;
    mdn_print(
        "counted objects in %s[%d]: %zu allocated, in %s; %zu destroyed, %zu of them in cycles",
        program_invocation_short_name, mdn_os_process_id(), mdn_load(&totals->allocated),
        mdn_size_text(mdn_load(&totals->allocated_bytes)).text, mdn_load(&totals->destroyed),
        mdn_load(&totals->destroyed_in_cycles));
    midden_counted_census(print_row, &rows_left);
}
