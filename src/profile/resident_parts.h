/* What a process's resident memory is in. Profiles store these in this order. */
#ifndef MDN_PROFILE_RESIDENT_PARTS_H
#define MDN_PROFILE_RESIDENT_PARTS_H

enum mdn_resident_part {
    MDN_RESIDENT_HEAP, /* malloc's and the collector's */
    MDN_RESIDENT_PRECISE_HEAPS,
    MDN_RESIDENT_METADATA,
    MDN_RESIDENT_MAPPINGS, /* private ones, that the program made */
    MDN_RESIDENT_SHARED,
    MDN_RESIDENT_STACKS,
    MDN_RESIDENT_GLOBALS,
    MDN_RESIDENT_FILES,
    MDN_RESIDENT_PROFILER,
    MDN_RESIDENT_OTHER_HEAPS, /* of another copy of Midden */
    MDN_RESIDENT_PARTS
};

#endif
