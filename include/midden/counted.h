/* Reference-counted objects. Link with -lmidden.

   Each reference field that holds an object owns one count of it. Any thread may call any function
   here. Wherever an object is expected, NULL and immediates are ignored. */
#ifndef MIDDEN_COUNTED_H
#define MIDDEN_COUNTED_H

#include <midden/type.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A zeroed object with a count of 1, aligned to 16 bytes; or NULL with errno ENOMEM. */
void *midden_counted_alloc(const midden_type *type);

/* The same, with `length` elements, fewer than 2^32. */
void *midden_counted_alloc_array(const midden_type *type, size_t length);

/* Adds a count, and returns the object. More than 2^29 counts abort. */
void *midden_counted_retain(void *object);

/* Drops a count. With the last, it calls the type's `destroy`, releases the reference fields and
   frees the object, and so on for all that dies with it, in constant stack. What a destructor
   releases is destroyed after that destructor returns. A destructor must return, and must not
   keep a dying object. */
void midden_counted_release(void *object);

/* Retains a value, puts it in a reference field of the object, and releases what was there. A weak
   field takes a weak reference instead. The value may have one of the type's tags. */
void midden_counted_store(void *object, void *field, void *value);

/* The value of a reference field, with its object retained. The address is NULL if the field is
   weak and its object has begun to die. Other threads may be storing into the field. */
void *midden_counted_load(void *object, void *field);

/* The count, for tests and debugging. */
size_t midden_counted_count(const void *object);

/* Weak references. */

typedef struct midden_counted_weak midden_counted_weak;

/* Never fails. The object's own bytes are freed only after its last weak reference. */
midden_counted_weak *midden_counted_weak_new(void *object);

/* The object, retained; or NULL once it has begun to die. */
void *midden_counted_weak_retain(midden_counted_weak *weak);

void midden_counted_weak_free(midden_counted_weak *weak);

/* Cycles. */

/* Destroys the objects that only cycles keep alive, and returns how many of them have reference
   fields. All their destructors run before any is freed. Other threads may go on meanwhile, if
   they change reference fields only by midden_counted_store; they wait while the graph is read.
   In a destructor this does nothing. */
size_t midden_counted_collect_cycles(void);

/* Seeing inside. Objects with no reference fields are on no list, which makes them cheaper. They
   are seen only if they were made after midden_counted_list_all, or with MIDDEN_STATS=1. */

void midden_counted_list_all(void);

/* Visits each object, and holds a count of it meanwhile. Returns 0, or -1 with errno ENOMEM. */
int midden_counted_walk(midden_object_visitor *visit, void *data);

/* Adds up the objects of each type. Returns 0, or -1 with errno ENOMEM. */
int midden_counted_census(midden_census_visitor *visit, void *data);

#ifdef __cplusplus
}
#endif

#endif
