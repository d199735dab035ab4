/* Midden's conservative collector, for C++11 and later. Link with -lmidden.

   Memory from new is not searched, so a pointer that is kept only in a plain std::vector does not
   keep its block alive. A container with one of these allocators is searched. Which one to use
   depends on where the container itself lives. */
#ifndef MIDDEN_GC_HPP
#define MIDDEN_GC_HPP

#include <cstdlib>
#include <cstring>
#include <new>
#include <type_traits>
#include <utility>

#include <midden/gc.h>

namespace midden
{
namespace gc
{

/* Whether a T never holds a pointer, so that collected blocks of it need no search. Specialize it
   for your own types. Bytes, and integers as wide as a pointer, may be storage for one. */
template <class T>
struct is_pointer_free
    : std::integral_constant<bool, std::is_floating_point<T>::value ||
                                       (std::is_integral<T>::value && sizeof(T) < sizeof(void *) &&
                                        !std::is_same<T, unsigned char>::value)> {
};

namespace detail
{

constexpr std::size_t block_alignment = 16;

template <class Exception> [[noreturn]] inline void fail()
{
#ifdef __cpp_exceptions
    throw Exception();
#else
    std::abort();
#endif
}

/* A pointer into a block holds it, so a type with a wider alignment starts part of the way in. */
template <class T> T *first_object(void *block) noexcept
{
    return static_cast<T *>(static_cast<void *>(
        static_cast<char *>(block) + (-reinterpret_cast<uintptr_t>(block) & (alignof(T) - 1))));
}

template <class T> void *allocate(void *(*from)(std::size_t), std::size_t count)
{
    constexpr std::size_t slack = alignof(T) > block_alignment ? alignof(T) - block_alignment : 0;
    if (count > (PTRDIFF_MAX - slack) / sizeof(T))
        fail<std::bad_array_new_length>();
    void *block = from(count * sizeof(T) + slack);
    if (!block)
        fail<std::bad_alloc>();
    return block;
}

template <class T> void *allocate_collected(std::size_t count)
{
    return allocate<T>(is_pointer_free<T>::value ? midden_gc_alloc_pointer_free : midden_gc_alloc,
                       count);
}

template <class T> void finalize(void *block, void *)
{
    first_object<T>(block)->~T();
}

template <class T, bool is_root> struct allocator {
    using value_type = T;
    using is_always_equal = std::true_type;
    using propagate_on_container_move_assignment = std::true_type;

    template <class U> struct rebind {
        using other = allocator<U, is_root>;
    };

    allocator() = default;

    template <class U> constexpr allocator(const allocator<U, is_root> &) noexcept
    {
    }

    T *allocate(std::size_t count)
    {
        return first_object<T>(is_root ? detail::allocate<T>(midden_gc_alloc_uncollectable, count)
                                       : allocate_collected<T>(count));
    }

    void deallocate(T *objects, std::size_t) noexcept
    {
        midden_gc_free(alignof(T) > block_alignment ? midden_gc_base(objects) : objects);
    }

    /* A container's spare capacity is searched too, so what it removes is erased. */
    template <class U> void destroy(U *object)
    {
        object->~U();
        if (!is_pointer_free<U>::value && !std::is_empty<U>::value)
            std::memset(const_cast<void *>(static_cast<const volatile void *>(object)), 0,
                        sizeof(U));
    }

    template <class U> constexpr bool operator==(const allocator<U, is_root> &) const noexcept
    {
        return true;
    }

    template <class U> constexpr bool operator!=(const allocator<U, is_root> &) const noexcept
    {
        return false;
    }
};

} /* namespace detail */

/* For a container that will be destroyed, wherever it lives: on a stack, in a global, or in memory
   from new. Its elements are roots until then. */
template <class T> using allocator = detail::allocator<T, true>;

/* For a container inside a collected block. Its memory is collected with it, so it needs no
   destructor, and may be part of a cycle. The container must not live in memory from new. */
template <class T> using collected_allocator = detail::allocator<T, false>;

/* A collected T, or std::bad_alloc. Its destructor, unless trivial, is its finalizer: objects that
   die together are destroyed in no set order, and none is destroyed at exit. */
template <class T, class... Arguments> T *make(Arguments &&...arguments)
{
    using plain = typename std::remove_cv<T>::type;
    void *block = detail::allocate_collected<plain>(1);
    void *place = detail::first_object<plain>(block);
    T *object = ::new (place) T(std::forward<Arguments>(arguments)...);
    if (!std::is_trivially_destructible<T>::value &&
        midden_gc_set_finalizer(block, detail::finalize<plain>, nullptr) != 0) {
        object->~T();
        detail::fail<std::bad_alloc>();
    }
    return object;
}

} /* namespace gc */
} /* namespace midden */

#endif
