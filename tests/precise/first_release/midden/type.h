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
