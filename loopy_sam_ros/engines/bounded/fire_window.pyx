"""The window by Gaussian belief propagation, on the Wildfire schedule.

A variable sends messages only when its mean has moved by more than the threshold. A well-known
landmark hardly moves, so most fires end one message from the new pose.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libcpp.vector cimport vector

from loopy_sam_ros.engines.bounded.window cimport DEPTH, Window
from loopy_sam_ros.engines.gaussian cimport (
    GAUSSIAN_SIZE, add_potential, gaussian_size, message_sized, solve_mean
)
from loopy_sam_ros.graph.blocks cimport add_scaled, copy, dot, fill
from loopy_sam_ros.graph.models cimport Linear

# A turn counts as the distance that it moves a point this far away.
cdef double LEVER_M = 5

cdef struct Node:
    double belief[GAUSSIAN_SIZE]
    double told[3]  # its mean when it last sent messages
    bint has_news

# A factor between a pose and a point or a later pose. End 0 is that pose.
cdef struct Edge:
    double jacobian[2][9]
    double residual[3]
    double message[2][GAUSSIAN_SIZE]  # to each end

cdef struct Point:
    Node node
    int edge[DEPTH]  # by pose's place in the ring: an index in its `sightings`, or -1

cdef struct Pose:
    Node node
    Edge onward  # to the next pose
    vector[Edge] sightings
    vector[int] slots  # of each sighting's point, or -1 once that is gone


cdef inline void start(Node* node) nogil:
    fill(node.belief, 0, GAUSSIAN_SIZE)
    fill(node.told, INFINITY, 3)
    node.has_news = True


cdef inline void load(Edge* edge, const Linear* linear, int dim) nogil:
    copy(linear.first, edge.jacobian[0], 3 * dim)
    copy(linear.second, edge.jacobian[1], dim * dim)
    copy(linear.residual, edge.residual, dim)
    fill(edge.message[0], 0, 2 * GAUSSIAN_SIZE)


cdef inline void deliver(
    const double* fresh, double* message, Node* receiver, double share, int dim
) nogil:
    cdef double change
    cdef int i
    for i in range(gaussian_size(dim)):
        change = share * (fresh[i] - message[i])
        message[i] += change
        receiver.belief[i] += change
    receiver.has_news = True


cdef inline void send(
    Edge* edge, int to, Node* sender, Node* receiver, double share, int dim, int out_dim
) nogil:
    cdef double cavity[GAUSSIAN_SIZE]
    cdef double fresh[GAUSSIAN_SIZE]
    copy(sender.belief, cavity, gaussian_size(dim))
    add_scaled(edge.message[1 - to], -1, cavity, gaussian_size(dim))
    message_sized(
        edge.jacobian[1 - to], edge.jacobian[to], edge.residual, cavity, fresh, min(dim, out_dim),
        dim, out_dim,
    )
    deliver(fresh, edge.message[to], receiver, share, out_dim)


cdef inline void send_held(Edge* edge, const double* step, Node* receiver, int dim) nogil:
    """The last message of a pose, which is held at this step from now on."""
    cdef double fresh[GAUSSIAN_SIZE]
    cdef int i
    for i in range(dim):
        edge.residual[i] += dot(edge.jacobian[0] + 3 * i, step, 3)
    fill(fresh, 0, gaussian_size(dim))
    add_potential(edge.jacobian[1], edge.residual, fresh, dim, dim)
    deliver(fresh, edge.message[1], receiver, 1, dim)


@cython.final
cdef class FireWindow(Window):
    cdef vector[Point] point
    cdef vector[Pose] ring
    cdef int newest  # its place in the ring
    cdef double threshold, share
    cdef long long budget, messages, unsettled
    cdef vector[int] burnt

    def __init__(self, double threshold, long long budget, double damping):
        self.threshold, self.budget, self.share = threshold, budget, 1 - damping
        self.ring.resize(DEPTH)

    cdef inline int place(self, int age) nogil:
        return (self.newest + DEPTH - age) % DEPTH

    cdef void clear(self) nogil:
        Window.clear(self)
        self.point.clear()
        self.burnt.clear()

    cdef void add_pose(self, const Linear* motion) nogil:
        cdef double rest[3]
        cdef Pose* previous = &self.ring[self.newest]
        if self.depth == DEPTH:
            self.hold_oldest()
        Window.add_pose(self, motion)
        self.newest = (self.newest + 1) % DEPTH
        cdef Pose* pose = &self.ring[self.newest]
        start(&pose.node)
        pose.sightings.clear()
        pose.slots.clear()
        load(&previous.onward, motion, 3)
        if self.depth > 1:
            send(&previous.onward, 1, &previous.node, &pose.node, 1, 3, 3)
        else:
            fill(rest, 0, 3)
            send_held(&previous.onward, rest, &pose.node, 3)

    cdef void hold_oldest(self) nogil:
        cdef int place = self.place(DEPTH - 1)
        cdef Pose* pose = &self.ring[place]
        cdef const double* step = self.pose_step[DEPTH - 1]
        cdef size_t i
        send_held(&pose.onward, step, &self.ring[self.place(DEPTH - 2)].node, 3)
        for i in range(pose.slots.size()):
            if pose.slots[i] >= 0:
                send_held(&pose.sightings[i], step, &self.point[pose.slots[i]].node, 2)
                self.point[pose.slots[i]].edge[place] = -1

    cdef void add_point(self, int slot) nogil:
        cdef bint is_reused = slot < <int>self.point.size()
        cdef int place
        Window.add_point(self, slot)
        self.point.resize(self.point_step.size() // 2)
        cdef Point* point = &self.point[slot]
        start(&point.node)
        for place in range(DEPTH):
            if is_reused and point.edge[place] >= 0:
                self.ring[place].slots[point.edge[place]] = -1
            point.edge[place] = -1

    cdef void add_sighting(self, int slot, const Linear* sighting) nogil:
        cdef Pose* pose = &self.ring[self.newest]
        self.point[slot].edge[self.newest] = pose.slots.size()
        pose.slots.push_back(slot)
        pose.sightings.resize(pose.slots.size())
        load(&pose.sightings.back(), sighting, 2)
        send(&pose.sightings.back(), 0, &self.point[slot].node, &pose.node, 1, 2, 3)
        self.messages += 1

    cdef void add_prior(self, int slot, const Linear* prior) nogil:
        add_potential(prior.second, prior.residual, self.point[slot].node.belief, 2, 2)
        self.point[slot].node.has_news = True

    cdef inline bint catches_fire(self, Node* node, double* mean, int dim, bint may_send) nogil:
        """Bring a mean up to date. True if its neighbours should hear of it now."""
        cdef double solved[3]
        if not node.has_news or solve_mean(node.belief, solved, dim, 0) == 0:
            return False
        copy(solved, mean, dim)
        cdef double turn = fabs(mean[2] - node.told[2]) if dim == 3 else 0
        node.has_news = self.threshold < max(
            fabs(mean[0] - node.told[0]), fabs(mean[1] - node.told[1]), LEVER_M * turn
        )
        if not (node.has_news and may_send):
            return False
        copy(mean, node.told, dim)
        node.has_news = False
        return True

    cdef void tell_from_pose(self, int age, double share) nogil:
        cdef Pose* pose = &self.ring[self.place(age)]
        cdef Pose* other
        cdef Point* point
        cdef size_t i
        for i in range(pose.slots.size()):
            if pose.slots[i] >= 0:
                point = &self.point[pose.slots[i]]
                send(&pose.sightings[i], 1, &pose.node, &point.node, share, 3, 2)
        if age:
            send(&pose.onward, 1, &pose.node, &self.ring[self.place(age - 1)].node, share, 3, 3)
        if age + 1 < self.depth:
            other = &self.ring[self.place(age + 1)]
            send(&other.onward, 0, &pose.node, &other.node, share, 3, 3)
        self.messages += pose.slots.size() + 2

    cdef void tell_from_point(self, int slot) nogil:
        cdef Point* point = &self.point[slot]
        cdef Pose* pose
        cdef Edge* edge
        cdef int place
        self.burnt.push_back(slot)
        for place in range(DEPTH):
            if point.edge[place] >= 0:
                pose = &self.ring[place]
                edge = &pose.sightings[point.edge[place]]
                send(edge, 0, &point.node, &pose.node, self.share, 2, 3)
                self.messages += 1

    cdef void solve(self) nogil:
        """Poses and points take turns. Past the budget, only the means are brought up to date."""
        cdef long long limit = self.messages + self.budget, before = -1
        cdef int age, slot
        cdef Node* node
        cdef bint is_new
        self.burnt.clear()
        while before < self.messages:
            before = self.messages
            for age in range(self.depth):
                node = &self.ring[self.place(age)].node
                is_new = node.told[0] == INFINITY  # its points must hear of their sightings in full
                if self.catches_fire(node, self.pose_step[age], 3, is_new or self.messages < limit):
                    limit += is_new * self.ring[self.place(age)].slots.size()
                    self.tell_from_pose(age, 1 if is_new else self.share)
            for slot in range(<int>self.point.size()):
                node = &self.point[slot].node
                if self.catches_fire(node, &self.point_step[2 * slot], 2, self.messages < limit):
                    self.tell_from_point(slot)
        self.unsettled += self.messages >= limit

    def statistics(self):
        return {"messages": self.messages, "unsettled_fires": self.unsettled}

    def last_fire(self):
        return [self.burnt[i] for i in range(self.burnt.size())]
