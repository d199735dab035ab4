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

/* Retains a value, puts it in a reference field of the object, and releases what was there. */
void midden_counted_store(void *object, void *field, void *value);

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

#ifdef __cplusplus
}
#endif

#endif
