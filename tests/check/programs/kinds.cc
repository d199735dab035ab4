// A block of each fate that valgrind tells apart, each of its own size.
#include <fcntl.h>
#include <iostream>
#include <locale.h>
#include <pwd.h>
#include <thread>
#include <time.h>
#include <unistd.h>

#include "cases.h"

static void *volatile kept[8];

struct first {
    virtual ~first() = default;
};
struct second {
    virtual ~second() = default;
};
struct both : first, second {
    char padding[104 - 16];
};
struct element {
    ~element()
    {
        opaque(this);
    }
    char padding[32];
};

static char *holding(size_t size, void *other)
{
    return opaque(memcpy(take(size), &other, sizeof other));
}

CASE(every_fate)
{
    holding(10, take(11));
    kept[0] = holding(20, take(21)) + 4;
    kept[1] = holding(30, take(31));
    kept[2] = take(40) + 40;
    kept[3] = static_cast<second *>(new both);
    kept[4] = new element[4];
    kept[5] = holding(200, reinterpret_cast<void *>(192)) + 8;
    kept[6] = take(50) + 1;
    kept[7] = holding(60, static_cast<char *>(kept[6]) - 1);
}

// libc and libstdc++ keep blocks after each of these.
CASE(tidy)
{
    std::cout << "buffered" << std::endl;
    setlocale(LC_ALL, "C.UTF-8");
    setenv("NAME", "value", 1);
    time_t now = 0;
    localtime(&now);
    getpwuid(0);
    std::thread([] { free(take(1)); }).join();
}

CASE(left_open)
{
    close(open("/dev/zero", O_RDONLY));
    opaque(fopen("/dev/null", "r"));
    opaque(nullptr);
}

CASE(lose_and_abort)
{
    for (int i = 0; i < 10; i++)
        take(10);
    abort();
}
