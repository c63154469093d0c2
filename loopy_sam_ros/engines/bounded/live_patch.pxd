from libcpp.deque cimport deque
from libcpp.vector cimport vector

from loopy_sam_ros.engines.bounded.atlas cimport Atlas, Place
from loopy_sam_ros.engines.bounded.sight cimport Sight
from loopy_sam_ros.engines.bounded.skeleton cimport Skeleton
from loopy_sam_ros.engines.bounded.window cimport Window
from loopy_sam_ros.graph.models cimport Linear

# What is in the window goes to the patch that was the newest when it was last seen.
cdef struct Look:
    int variable  # or NOWHERE, between keyframes
    int patch
    Place place
    double origin[3]  # where its factors are stated
    double since_patch[9]

cdef struct InView:
    int variable  # or NOWHERE, for a free slot
    int patch
    double origin[2]
    double information[4]  # if all poses are held
    double since_seen[4]  # the drift at its place
    double since_patch[4]
    int looks
    int unseen


cdef class LivePatch:
    cdef readonly Atlas atlas
    cdef Skeleton skeleton
    cdef Window window
    cdef int loss
    cdef public double loss_scale
    cdef deque[Look] looks  # the newest first; one beyond the window's depth is held
    cdef vector[InView] in_view  # by slot
    cdef vector[int] free_slots
    cdef vector[Sight] sights
    cdef int keyframe, patch
    cdef double jitter[9]  # the newest pose's covariance within the live patch
    cdef double since_patch[9]  # the drift since the newest patch began, about the newest pose
    cdef double travel

    cdef const double* live_frame(self) nogil
    cdef void in_live(self, const Place* place, double* value, int dim) nogil
    cdef void retire_point(self, int slot) nogil
    cdef void retire_look(self) nogil
    cdef void begin_patch(self) nogil
    cdef void go_to(self, int keyframe) nogil
    cdef void fit(self, double* pose, const double* prior, double* information) nogil
    cdef void drift_of(self, const double* pose, const double* odometry, double* drift) nogil
    cdef void spread_drift(self, const double* pose, const double* drift) nogil
    cdef int enter(self, int landmark, const double* value) nogil
    cdef void note_seen(self, int slot, Linear* linear) nogil
    cdef void bring_back(self, int landmark) nogil
    cdef bint tie_returning(self, const Place* robot) nogil
    cdef bint is_patch_due(self) nogil
    cdef void take_look(self, int variable, const double* motion, const double* whitener) nogil
    cdef void add_sights(self, const double* pose) nogil
    cdef void solve(self) nogil
