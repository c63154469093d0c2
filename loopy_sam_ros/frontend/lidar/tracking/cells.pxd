# Numbers the occupied cells of a grid in space, by open addressing. A key wraps every 2²¹ cells.

from libc.math cimport floor
from libcpp.vector cimport vector

cdef struct Slot:
    long long key
    int number

cdef struct Cells:
    vector[Slot] slots
    int bits
    int count


cdef inline long long key_at(double x, double y, double z) nogil:
    """From a place in units of cells."""
    cdef long long mask = (1 << 21) - 1
    return (
        (<long long>floor(x) & mask) << 42 | (<long long>floor(y) & mask) << 21
        | <long long>floor(z) & mask
    )


cdef inline void reset(Cells* cells, size_t expected) nogil:
    cdef Slot empty
    empty.key, empty.number, cells.bits, cells.count = -1, -1, 10, 0
    while <size_t>1 << cells.bits < 2 * expected:
        cells.bits += 1
    cells.slots.assign(<size_t>1 << cells.bits, empty)


cdef inline Slot* slot_of(Cells* cells, long long key) nogil:
    """Its number is -1 if the cell is not there."""
    cdef size_t at = <unsigned long long>key * 11400714819323198485ULL >> 64 - cells.bits
    cdef Slot* slots = cells.slots.data()
    while slots[at].key != key and slots[at].key >= 0:
        at = at + 1 & (<size_t>1 << cells.bits) - 1
    return slots + at


cdef inline int number_of(Cells* cells, long long key) nogil:
    """A new cell gets the next number."""
    cdef Slot* slot = slot_of(cells, key)
    cdef vector[Slot] old
    cdef size_t i
    cdef int count = cells.count
    if slot.key >= 0:
        return slot.number
    slot.key, slot.number = key, count
    if 2 * <size_t>count > cells.slots.size():
        old.swap(cells.slots)
        reset(cells, old.size())
        for i in range(old.size()):
            if old[i].key >= 0:
                slot_of(cells, old[i].key)[0] = old[i]
    cells.count = count + 1
    return count
