/* Support for the tests of libgc's interface. They are built against the installed headers and
   run on both Debian's libgc and Midden's, so what they assert is the real contract.

   Each test runs in a process of its own, in which the collector has not started. */
#ifndef TESTS_LIBGC_CONTRACT_H
#define TESTS_LIBGC_CONTRACT_H

#define GC_THREADS
#include <gc/gc.h>
#include <gc/gc_mark.h>

#include <stdlib.h>
#include <string.h>

#include "support/support.h"

#ifdef __cplusplus
extern "C" {
#endif

/* A stray word may hold a few objects, so tests judge a crowd of them. On libgc one may hold
   dozens, through a table that the collector has outgrown. */
enum { CROWD = 200 };
#define MOST (on_midden() ? CROWD * 9U / 10 : CROWD / 2U)

bool on_midden(void);

/* Whether Midden's stress setting is adding collections of its own. */
bool under_stress(void);

void skip_on_stock(void);
void skip_under_stress(void);

/* Wipes the dead part of the stack, then collects. */
void collect(void);

/* Allocates and drops this much, in small objects. */
void churn(size_t bytes);

/* Up to CROWD objects, watched through disappearing links in memory that is no root. */
struct crowd {
    void *members[CROWD];
    size_t count;
};

struct crowd *crowd_new(void);

/* Returns the object. */
void *crowd_add(struct crowd *crowd, void *object);

/* Adds a new object of 64 bytes, and returns it. */
void *crowd_spawn(struct crowd *crowd);

size_t crowd_dead(const struct crowd *crowd);

#define assert_all_live(crowd) assert_int_equal(crowd_dead(crowd), 0)
#define assert_most_dead(crowd) assert_in_range(crowd_dead(crowd), MOST, CROWD)
#define assert_contains(text, part) assert_non_null(strstr(text, part))

/* What is written to a descriptor between these two calls. The text is never freed. */
void capture_begin(int fd);
const char *capture_end(void);

/* Asserts that the function ends its process with this wait status, and returns what it wrote
   to standard error first. */
const char *expect_ending(void (*function)(void), int status);

#ifdef __cplusplus
}
#endif

#endif
