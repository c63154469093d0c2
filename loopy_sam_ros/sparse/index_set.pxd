# A set of small integers that lists its members, and clears in time proportional to them.

from libcpp.vector cimport vector

from loopy_sam_ros.graph.store cimport FactorRecord

cdef struct IndexSet:
    vector[int] items
    vector[char] member


cdef inline bint has(IndexSet* chosen, int index) nogil:
    return <size_t>index < chosen.member.size() and chosen.member[index]


cdef inline bint add(IndexSet* chosen, int index) nogil:
    """True if the index is new to the set."""
    if <size_t>index >= chosen.member.size():
        chosen.member.resize(2 * index + 16, 0)
    if chosen.member[index]:
        return False
    chosen.member[index] = True
    chosen.items.push_back(index)
    return True


cdef inline void add_ends(IndexSet* variables, const FactorRecord* factor) nogil:
    add(variables, factor.first)
    if factor.second >= 0:
        add(variables, factor.second)


cdef inline void clear(IndexSet* chosen) nogil:
    cdef size_t i
    for i in range(chosen.items.size()):
        chosen.member[chosen.items[i]] = False
    chosen.items.clear()
