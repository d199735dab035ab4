// Each kind of mistake, in C++.
#include <map>
#include <memory>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "cases.h"

template <typename Type> static Type *hidden(Type *pointer)
{
    return reinterpret_cast<Type *>(opaque(pointer));
}

struct widget {
    long weight = 1;
    widget *partner;
    ~widget()
    {
        opaque(nullptr);
    }
};

struct quiet {
    long weight;
    ~quiet()
    {
    }
};

CASE(past_vector)
{
    std::vector<int> values(3);
    scribble(values.data() + 3);
}

CASE(before_array)
{
    std::unique_ptr<int[]> values(new int[3]);
    scribble(values.get() - 1);
}

CASE(deleted_object)
{
    auto *object = hidden(new widget);
    delete object;
    touch(&object->weight);
}

CASE(deleted_twice)
{
    auto *object = hidden(new widget);
    delete hidden(object);
    delete hidden(object);
}

CASE(deleted_member)
{
    std::unique_ptr<widget> object(new widget);
    delete hidden(&object->partner);
}

CASE(unset_member)
{
    touch(&hidden(new widget)->partner->weight);
}

CASE(null_object)
{
    touch(&hidden<widget>(nullptr)->partner);
}

CASE(lost_object)
{
    hidden(new std::string(100, 'x'));
}

struct shelf {
    std::vector<int> items{1, 2, 3};
};

CASE(lost_members)
{
    static shelf *volatile kept = hidden(new shelf);
    memset(opaque(kept), 0, sizeof(shelf));
}

CASE(deleted_malloc)
{
    delete take(1);
}

CASE(array_deleted_as_one)
{
    delete hidden(new widget[3]);
}

CASE(one_deleted_as_array)
{
    delete[] hidden(new quiet);
}

CASE(string_deleted_as_array)
{
    delete[] hidden(new std::string);
}

CASE(deleted_through_base)
{
    struct larger : quiet {
        double more[40];
    };
    delete hidden<quiet>(new larger);
}

static thread_local std::map<int, std::string> names;

CASE(correct)
{
    struct alignas(256) wide {
        std::string name;
    };
    static auto *kept = new widget[4];
    std::thread([] { names[1] = std::string(100, 'x'); }).join();
    delete[] hidden(new wide[3]);
    delete hidden(new (std::nothrow) widget);
    try {
        hidden(new char[SIZE_MAX / 4 + number]);
    } catch (const std::bad_alloc &) {
        hidden(kept);
    }
}
