// As in bugs.c, for C++. The first case is correct.
#define _GLIBCXX_SANITIZE_VECTOR 1
#include <locale>
#include <vector>

#include "cases.h"
extern "C" {
#include "plain.h"
}

static void touch(char *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        static_cast<volatile char *>(bytes)[i] = 0;
}

// The exception comes from inside the C++ library, which was not compiled with checks.
__attribute__((noinline)) static void descend(int depth)
{
    char text[8];
    hide(text);
    hide(__builtin_alloca(number(40)));
    if (depth)
        descend(depth - 1);
    else
        std::locale("no such locale");
    hide(text);
}

CASE(exceptions)
{
    for (int i = 0; i < 200; i++) {
        try {
            descend(10);
            EXPECT(false);
        } catch (...) {
            sink = i;
        }
    }
    plain_lend_stack(touch);
}

CASE(past_a_vectors_size)
{
    std::vector<long> values;
    values.reserve(8);
    values.push_back(1);
    sink = values.data()[number(1)]; /* overflow: in a container's spare capacity */
}

CASE(into_a_vector_that_moved)
{
    std::vector<long> values(1);
    volatile long &first = values[0];
    values.resize(number(100));
    sink = first; /* use-after-free: a freed block of 8 bytes */
}

static const int *address_of(const int &value)
{
    return static_cast<const int *>(hide(&value));
}

CASE(to_a_temporary)
{
    const volatile int *pointer = address_of(static_cast<int>(number(1)));
    sink = *pointer; /* use-after-scope: an unnamed object (4 bytes */
}

CASE(deleted_as_one)
{
    delete static_cast<int *>(hide(new int[4])); /* mismatched-free: needs delete[] */
}
