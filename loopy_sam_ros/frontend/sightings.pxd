cimport cython
from libc.math cimport NAN, isnan
from libcpp.vector cimport vector

cdef struct Sighting:
    double x
    double y
    double diameter  # NaN where unknown
    double diameter_sigma
    double credit  # how far it counts towards confirming a landmark, up to 1
    double share  # of the sweep that had passed when it was seen
    double skew[2]  # what deskewing would add to it, if the beams are listed in order of time
    long long label  # negative where unknown
    double whitener[4]
    double covariance[4]

# A weighted mean of measured diameters.
cdef struct Diameter:
    double total
    double weight


@cython.final
cdef class Sightings:
    cdef vector[Sighting] row
    cdef double sensor_x
    cdef double sensor_y
    cdef readonly bint from_scan

    cdef Sighting* append(self, double x, double y, double diameter) except NULL


cdef inline double sigma_of_diameter(double diameter) nogil:
    # Trunks are not round, so their width changes with the side that they are seen from.
    return 0.03 + 0.2 * diameter


cdef inline void add_diameter(Diameter* sums, const Sighting* sighting) nogil:
    cdef double variance = sighting.diameter_sigma * sighting.diameter_sigma
    if not isnan(sighting.diameter):
        sums.total += sighting.diameter / variance
        sums.weight += 1 / variance


cdef inline double mean_diameter(const Diameter* sums) nogil:
    return sums.total / sums.weight if sums.weight != 0 else NAN
