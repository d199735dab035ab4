/* Suppression files, in valgrind's form and in LeakSanitizer's. One file may have both. */
#ifndef MDN_CLI_FORMATS_SUPPRESSIONS_H
#define MDN_CLI_FORMATS_SUPPRESSIONS_H

#include "cli/formats/finding.h"

struct mdn_rule {
    const char *name;
    const char *program; /* interned; if set, the rule came from that program and is for it alone */
    unsigned kinds, leak_kinds; /* a bit for each enum mdn_kind, and each enum mdn_leak_kind */
    bool is_valgrinds;
    /* valgrind's: the frames from the top, as "fun:GLOB", "obj:GLOB", "src:GLOB[:LINE]" or "...".
       Otherwise one pattern, for any frame. */
    size_t count;
    const char **patterns;
    struct mdn_rule *next;
};

/* It lasts as long as the process. */
struct mdn_suppressions {
    struct mdn_rule *rules;
    int failure_status; /* the caller sets this */
    size_t depth;       /* of the stacks that they need to see */
};

/* Exits with a message that names the line, if the file cannot be used. */
void mdn_suppressions_read(struct mdn_suppressions *suppressions, const char *path);

/* Adds rules of one line each, for one program or else for all. It passes over what it does not
   understand, since the text is not the user's to mend. */
void mdn_suppressions_add_own(struct mdn_suppressions *suppressions, const char *program,
                              const char *text);

#endif
