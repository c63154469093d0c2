"""The linear problem of the last few poses and the landmarks that they see.

When a pose leaves, it is held at its estimate. That costs nothing and links no landmarks, so the
work of a step is in proportion to its sightings. Each engine solves the problem in its own way.
"""

from loopy_sam_ros.graph.blocks cimport copy, fill

WINDOW_DEPTH = DEPTH


cdef class Window:
    cdef void clear(self) nogil:
        self.depth = 0
        self.point_step.clear()

    cdef void add_pose(self, const Linear* motion) nogil:
        """The motion leads from the newest pose, or from a held one if the window is empty."""
        cdef int age
        self.depth = min(self.depth + 1, <int>DEPTH)
        for age in range(self.depth - 1, 0, -1):
            copy(self.pose_step[age - 1], self.pose_step[age], 3)
        fill(self.pose_step[0], 0, 3)

    cdef void add_point(self, int slot) nogil:
        """Whatever was in this slot is marginalized out."""
        self.point_step.resize(max(self.point_step.size(), <size_t>(2 * slot + 2)))
        fill(&self.point_step[2 * slot], 0, 2)

    cdef void add_sighting(self, int slot, const Linear* sighting) nogil:
        """From the newest pose, which sees each point at most once."""

    cdef void add_prior(self, int slot, const Linear* prior) nogil:
        """A sighting from a pose that is held: only its second Jacobian counts."""

    cdef void solve(self) nogil:
        pass

    def statistics(self):
        return {}

    def last_fire(self):
        return []
