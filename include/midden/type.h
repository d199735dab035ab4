/* Descriptions of objects, for <midden/precise.h> and <midden/counted.h>. Link with -lmidden.

   An object is a fixed part, followed by any number of elements if its type has them. A reference
   field is an aligned word that holds NULL, the address of an object's first byte, or an
   immediate: a word with any of its low three or high sixteen bits set. */
#ifndef MIDDEN_TYPE_H
#define MIDDEN_TYPE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Takes the address of a reference field, and may rewrite the field before it returns. */
typedef void midden_visitor(void *field, void *context);

/* Zero what you do not use. Later releases only add fields at the end. */
struct midden_type_info {
    const char *name; /* for messages */

    /* The fixed part, and the offsets of its reference fields. */
    size_t size;
    const size_t *references;
    size_t reference_count;

    /* The same for each element. The first begins `size` bytes into the object. */
    size_t element_size;
    const size_t *element_references;
    size_t element_reference_count;

    /* Instead of offsets: calls visit(field, context) once for each reference that the object
       holds. It must cope with a zeroed object and with a destroyed one, and may neither read
       another object nor call Midden. */
    void (*trace)(void *object, size_t length, midden_visitor *visit, void *context);

    /* Called once for each object that dies, while it and what it refers to are intact. */
    void (*destroy)(void *object);

    /* Instead of element offsets, for unions: as `trace`, but for `count` elements from `first`.
       A store into a long array then has only its element traced. */
    void (*trace_elements)(void *object, size_t first, size_t count, midden_visitor *visit,
                           void *context);

    /* For tagged and NaN-boxed values, in all the fields that offsets list. A word is a reference
       if `word & tag_mask` is among the tags, and its other bits are the address. The mask may have
       the low 3 and the high 17 bits. There may be 16 tags. */
    uint64_t tag_mask;
    const uint64_t *reference_tags;
    size_t reference_tag_count;

    /* The offsets of weak fields, which keep nothing alive. When a field's object dies, the address
       in it reads as NULL. */
    const size_t *weak_references;
    size_t weak_reference_count;
    const size_t *element_weak_references;
    size_t element_weak_reference_count;

    /* Of an object's first byte: 8, which is the default, or 16. */
    size_t alignment;
};

/* These fields are here for the inline functions alone. More follow them. */
typedef struct midden_type {
    uint64_t header;
    size_t inline_bytes, element_bytes;
} midden_type;

/* Checks and copies a description; pass sizeof *info. Any thread may call this. The type serves
   every heap and lasts as long as the process, which may define 65,535. A faulty description gets
   a message on standard error, and NULL with errno EINVAL; ENOMEM means no room. */
const midden_type *midden_type_define(const struct midden_type_info *info, size_t info_size);

/* The type of a precise or counted object. */
const midden_type *midden_type_of(const void *object);

/* The first 63 bytes of its name, or "unnamed". */
const char *midden_type_name(const midden_type *type);

/* Calls visit(field, context) for each reference that keeps something alive in a precise or counted
   object, with any tag taken off. The visitor must not change the field. */
void midden_type_visit_references(const void *object, midden_visitor *visit, void *context);

/* For a walk of a heap: takes each object. */
typedef void midden_object_visitor(void *object, void *data);

/* For a census: takes each type that has objects, their number, and their bytes with headers. The
   type with the most bytes comes first. */
typedef void midden_census_visitor(const midden_type *type, size_t count, size_t bytes, void *data);

/* How many elements a precise or counted object has. */
static inline size_t midden_length_of(const void *object)
{
    uint64_t header;
    __builtin_memcpy(&header, (const char *)object - sizeof header, sizeof header);
    return (size_t)(header >> 32);
}

#ifdef __cplusplus
}
#endif

#endif
