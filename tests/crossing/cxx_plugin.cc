/* Built with a shared runtime, a static one, a hidden one, and with operators of its own. */
#include <pthread.h>

#include <cstdlib>
#include <new>
#include <stdexcept>

static int own_calls;

#ifdef OWN_OPERATORS
/* The header makes these blocks useless to any other delete. */
void *operator new(size_t size)
{
    own_calls++;
    return static_cast<char *>(malloc(size + 16)) + 16;
}

void operator delete(void *block) noexcept
{
    free(static_cast<char *>(block) - 16);
}

void operator delete(void *block, size_t) noexcept
{
    operator delete(block);
}
#endif

/* The runtime's own code allocates for the error's text. A string's code can be inlined here. */
extern "C" int count_own_calls()
{
    int before = own_calls;
    char *volatile array = new char[10];
    delete[] array;
    std::runtime_error error("text");
    return own_calls - before;
}

extern "C" bool failures_are_reported(size_t impossible_size)
{
    static int handler_calls;
    handler_calls = 0;
    std::set_new_handler([] {
        handler_calls++;
        std::set_new_handler(nullptr);
    });
    try {
        operator delete[](operator new[](impossible_size));
    } catch (const std::bad_alloc &) {
        return handler_calls == 1 && !operator new(impossible_size, std::nothrow);
    }
    return false;
}

extern "C" void *make_object()
{
    return operator new(100);
}

extern "C" void end_object(void *object)
{
    operator delete(object);
}

extern "C" void end_as_array(void *object)
{
    operator delete[](object);
}

/* dlopen holds the loader's lock meanwhile. */
__attribute__((constructor)) static void wait_for_a_thread_that_allocates()
{
    pthread_t thread;
    auto work = [](void *) -> void * {
        end_object(make_object());
#ifndef OWN_OPERATORS
        if (operator new (size_t{1} << 60, std::nothrow))
            abort();
#endif
        return nullptr;
    };
    if (pthread_create(&thread, nullptr, work, nullptr) != 0 || pthread_join(thread, nullptr) != 0)
        abort();
}
