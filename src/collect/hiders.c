#include "collect/hiders.h"

#include <limits.h>
#include <string.h>

#include "os/fallback.h"
#include "os/objects.h"
#include "os/probe.h"

static const struct hider {
    const char *name_start, *habit;
} hiders[] = {
    {"libfontconfig.so", "stores offsets in place of pointers"},
    {"libjvm.so", "keeps pointers inside machine code"},
    {"libruby", "keeps pointers in packed structures"},
};

static const struct hider *hider_of(const struct mdn_segment *segment)
{
    static char copy[PATH_MAX];
    const char *path = segment->object_name;
    if (segment->fragile) {
        copy[mdn_os_peek(copy, (uintptr_t)path, sizeof copy - 1)] = '\0';
        path = copy;
    }
    const char *slash = path ? strrchr(path, '/') : NULL;
    for (size_t i = 0; slash && i < MDN_COUNT(hiders); i++)
        if (strncmp(slash + 1, hiders[i].name_start, strlen(hiders[i].name_start)) == 0)
            return &hiders[i];
    return NULL;
}

bool mdn_collect_has_hider(void)
{
    static struct mdn_fallback hidden = {
        .what = "collections that kept every block, as a library hides pointers"};
    static struct mdn_objects objects;
    /* Not knowing takes the safe side. */
    if (!mdn_os_list_objects(&objects, false))
        return true;
    const struct mdn_segment *segments = objects.segments.items;
    for (size_t i = 0; i < objects.segments.count; i++) {
        const struct hider *hider = hider_of(&segments[i]);
        if (hider) {
            mdn_fallback_warn(&hidden, "%s %s, so lost blocks are kept while it is loaded",
                              hider->name_start, hider->habit);
            return true;
        }
    }
    return false;
}
