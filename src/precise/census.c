#include "precise/census.h"

#include <errno.h>

struct row {
    size_t bytes, count;
    const midden_type *type;
};

void mdn_census_add(void *object, void *data)
{
    struct mdn_census *census = data;
    uint64_t header = *mdn_header((uintptr_t)object);
    const struct mdn_type *type = mdn_header_type(header);
    size_t number = (size_t)(type - mdn_types);
    if (!mdn_array_reserve(&census->rows, number + 1, sizeof(struct row))) {
        census->failed = true;
        return;
    }
    census->rows.count = mdn_max(census->rows.count, number + 1);
    struct row *row = (struct row *)census->rows.items + number;
    *row = (struct row){row->bytes + census->prefix_bytes + mdn_header_bytes(header),
                        row->count + 1, &type->public};
}

int mdn_census_report(struct mdn_census *census, midden_census_visitor *visit, void *data)
{
    const struct row *rows = census->rows.items;
    mdn_array_sort(&census->rows, sizeof *rows);
    for (size_t i = census->rows.count; !census->failed && i-- > 0 && rows[i].count;)
        visit(rows[i].type, rows[i].count, rows[i].bytes, data);
    mdn_array_destroy(&census->rows);
    if (census->failed)
        errno = ENOMEM;
    return census->failed ? -1 : 0;
}
