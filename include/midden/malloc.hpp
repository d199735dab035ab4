// A std::pmr resource over a heap of <midden/malloc.h>. Link with -lmidden-malloc. Before C++17,
// which brought std::pmr, this header adds nothing to that one.
#ifndef MIDDEN_MALLOC_HPP
#define MIDDEN_MALLOC_HPP

#include <midden/malloc.h>

#if __cplusplus >= 201703L

#include <cstddef>
#include <cstdlib>
#include <memory_resource>
#include <new>

namespace midden
{

// Owns a heap, and frees whatever is left in it when it is destroyed. Any number of threads may
// allocate and deallocate at once. Past the limit, or when memory runs out, it throws
// std::bad_alloc, or aborts in a program without exceptions.
class heap_resource final : public std::pmr::memory_resource
{
  public:
    // 0 is no limit.
    explicit heap_resource(std::size_t limit_bytes = 0) : heap_(or_throw(midden_heap_create()))
    {
        midden_heap_set_limit(heap_, limit_bytes);
    }

    heap_resource(const heap_resource &) = delete;
    heap_resource &operator=(const heap_resource &) = delete;

    ~heap_resource() override
    {
        midden_heap_destroy(heap_);
    }

    // Frees every block, and runs no destructors.
    void release() noexcept
    {
        midden_heap_clear(heap_);
    }

    // For the other functions of midden_heap.
    midden_heap *heap() const noexcept
    {
        return heap_;
    }

  private:
    template <class T> static T *or_throw(T *pointer)
    {
        if (pointer)
            return pointer;
#ifdef __cpp_exceptions
        throw std::bad_alloc();
#else
        std::abort();
#endif
    }

    void *do_allocate(std::size_t bytes, std::size_t alignment) override
    {
        return or_throw(midden_heap_aligned_alloc(heap_, alignment, bytes));
    }

    void do_deallocate(void *block, std::size_t, std::size_t) override
    {
        midden_heap_free(block);
    }

    // Another heap could free this one's blocks, but a container that took them over would lose
    // them when this one is destroyed.
    bool do_is_equal(const std::pmr::memory_resource &other) const noexcept override
    {
        return this == &other;
    }

    midden_heap *heap_;
};

} // namespace midden

#endif

#endif
