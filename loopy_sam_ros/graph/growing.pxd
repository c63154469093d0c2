# An array that grows with the map. A std::vector copies itself to grow, which stalls a step and
# briefly doubles the memory; realloc only remaps the pages. Items must not point into themselves.

cdef extern from *:
    """
    #ifndef LOOPY_GROWING
    #define LOOPY_GROWING
    #include <algorithm>
    #include <cstdlib>
    #include <new>
    template <typename T> class Growing {
        T* items = nullptr;
        size_t count = 0, capacity = 0;

        __attribute__((noinline)) void reserve(size_t least) {
            capacity = least + least / 2;
            items = static_cast<T*>(std::realloc(static_cast<void*>(items), capacity * sizeof(T)));
            if (!items) throw std::bad_alloc();
        }

    public:
        Growing() = default;
        Growing(const Growing&) = delete;
        Growing& operator=(const Growing&) = delete;
        ~Growing() { resize(0); std::free(items); }
        size_t size() const { return count; }
        T* data() { return items; }
        void push_back(T item) { resize(count + 1, item); }
        void resize(size_t size, T item = T()) {
            if (size > capacity) reserve(size);
            while (count < size) new (items + count++) T(item);
            while (count > size) items[--count].~T();
        }
        void copy_from(const Growing& other, size_t start) {
            if (other.count > capacity) reserve(other.count);
            std::copy(other.items + start, other.items + other.count, items + start);
            count = other.count;
        }
        void drop_front(size_t dropped) {
            std::move(items + dropped, items + count, items);
            resize(count - dropped);
        }
        T& operator[](size_t index) {
    #ifdef _GLIBCXX_ASSERTIONS
            if (index >= count) std::abort();
    #endif
            return items[index];
        }
    };
    #endif
    """
    cdef cppclass Growing[T]:
        size_t size() nogil
        T* data() nogil
        void push_back(T) nogil except +
        void resize(size_t) nogil except +
        void resize(size_t, T) nogil except +
        void copy_from(Growing[T]&, size_t) nogil except +  # for plain items
        void drop_front(size_t) nogil
        T& operator[](size_t) nogil
