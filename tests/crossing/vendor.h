/* What the tests of jemalloc, tcmalloc and mimalloc share. */
#ifndef TESTS_CROSSING_VENDOR_H
#define TESTS_CROSSING_VENDOR_H

#include <dlfcn.h>
#include <malloc.h>

#include <cstdlib>
#include <cstring>
#include <string>

#include "support/support.h"

#pragma GCC diagnostic ignored "-Wpragmas"
#pragma GCC diagnostic ignored "-Wmismatched-new-delete"

using maker = void *(*)(size_t size);
using ender = void (*)(void *block, size_t size);
using resizer = void *(*)(void *block, size_t size);
using measurer = size_t (*)(void *block);

#define MAKER(call) ([](size_t n) -> void * { return call; })
#define ENDER(call) ([](void *p, size_t n) { call; })
#define RESIZER(call) ([](void *p, size_t n) -> void * { return call; })
#define MEASURER(call) ([](void *p) -> size_t { return call; })

/* The standard functions are among them. */
struct vendor {
    std::initializer_list<maker> makers;
    std::initializer_list<ender> enders;
    std::initializer_list<resizer> resizers;
    std::initializer_list<measurer> measurers;
};

inline void *make_filled(maker make, size_t size)
{
    void *block = make(size);
    require(block);
    pattern_fill(block, size, size);
    return block;
}

/* Gives a block from each maker to each of the other functions. */
inline void mix(const vendor &functions)
{
    for (size_t size : {1, 24, 1000, 20000, 300000}) {
        for (maker make : functions.makers) {
            for (ender end : functions.enders)
                end(make_filled(make, size), size);
            for (measurer measure : functions.measurers) {
                void *block = make_filled(make, size);
                require_at_least(measure(block), size);
                memset(block, 1, measure(block));
                free(block);
            }
            for (resizer resize : functions.resizers) {
                void *block = resize(make_filled(make, size), 3 * size);
                require(block && pattern_holds(block, size, size));
                memset(block, 1, 3 * size);
                free(block);
            }
        }
    }
}

/* Programs ask what a request would get, and then use it all. */
inline void require_prediction_holds(size_t (*predict)(size_t), maker own_maker)
{
    for (size_t size = 1; size < 400000; size += size / 7 + 1) {
        for (maker make : {own_maker, (maker)malloc}) {
            void *block = make(size);
            require_at_least(predict(size), size);
            require_at_least(malloc_usable_size(block), predict(size));
            free(block);
        }
    }
}

/* `grow` zeroes what it adds. */
inline void require_zero_after_calloc(resizer grow)
{
    for (size_t size = 1; size < 2000; size += 37) {
        void *used = malloc(size);
        memset(used, 0xff, malloc_usable_size(used));
        free(used);
        void *block = grow(calloc(size, 1), 5000);
        require(all_bytes_are(block, 5000, 0));
        free(block);
    }
}

#endif
