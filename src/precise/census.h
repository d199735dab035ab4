/* Adding up precise or counted objects by type. */
#ifndef MDN_PRECISE_CENSUS_H
#define MDN_PRECISE_CENSUS_H

#include "os/array.h"
#include "precise/type.h"

/* Zero is empty. */
struct mdn_census {
    struct mdn_array rows; /* by the type's number */
    size_t prefix_bytes;   /* that each object has before its header */
    bool failed;
};

/* A midden_object_visitor. */
void mdn_census_add(void *object, void *census);

/* Also frees it. Returns 0, or -1 with errno ENOMEM. */
int mdn_census_report(struct mdn_census *census, midden_census_visitor *visit, void *data);

#endif
