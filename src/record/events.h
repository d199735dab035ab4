/* What libmidden-record.so and `midden record` say to each other.

   Each program image sends its events through the mailbox (os/mailbox.h), as a sender of its own,
   so they outlast a crash, _exit or exec. The command turns them into a trace afterwards. */
#ifndef MDN_RECORD_EVENTS_H
#define MDN_RECORD_EVENTS_H

#include <stdint.h>

/* For mdn_mailbox_find. */
#define MDN_RECORD_VARIABLE "MIDDEN_RECORD"

enum {
    MDN_RECORD_PARENT, /* the child of this process is logged; if it is 0, all are */
    MDN_RECORD_LIMIT,  /* a log may stop once it has this many requests */
    MDN_RECORD_OPTIONS
};

enum { MDN_RECORD_VERSION = 2 };

enum mdn_event_kind {
    MDN_EVENT_START,  /* comes first; `block` is the process id, and `value` the version */
    MDN_EVENT_ALLOC,  /* `block` is new, and has `value` bytes */
    MDN_EVENT_RESIZE, /* `block` now has `value` bytes */
    MDN_EVENT_RENAME, /* `block` is now called `value` */
    MDN_EVENT_FREE,
};

struct mdn_event {
    uint64_t block;
    uint64_t value : 56;
    uint64_t kind : 8;
};

#endif
