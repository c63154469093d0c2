"""Gaussian belief propagation on the Wildfire schedule.

A variable sends messages when its mean has moved by more than the threshold since it last did.
That is a distance, so it means the same near the origin and far from it.
"""

from libc.math cimport fabs

from loopy_sam_ros.engines.exact.field cimport (
    Site, dim_at, factor_count, is_live, mean_of, message_to, variable_at
)
from loopy_sam_ros.engines.gaussian cimport (
    WIDEST_GAUSSIAN, gaussian_size, make_message, set_mean, solve_mean
)
from loopy_sam_ros.graph.blocks cimport add_gram, add_scaled, copy, dot, fill
from loopy_sam_ros.graph.models cimport MAX_DIM, NO_LOSS, POINT, POINT_3D, Linear
from loopy_sam_ros.graph.store cimport FactorRecord
from loopy_sam_ros.sparse.index_set cimport add, add_ends, clear

# A turn counts as the distance that it moves a point this far away.
cdef double LEVER_M = 5
# A belief whose determinant doubles counts as having moved this far.
cdef double CERTAINTY_M = 0.002
# A landmark tells only this many of its latest poses of a small move.
cdef int RECENT_EDGES = 16
# A variable this far from its linearization point is due for a new one.
cdef double RELINEARIZE_M = 0.1
# A factor closes a loop when one of its variables has had none for this many new variables.
cdef int LOOP_LENGTH = 50
# A belief with less than this share of its stiffest factor's information is not full rank.
cdef double RANK_FLOOR = 1e-13
# A mean this far from its linearization point has diverged, and is refused.
cdef double RUNAWAY_M = 1e4


cdef inline double distance(const double* a, const double* b, int dim) nogil:
    """A point's height weighs like a planar pose's turn, which only makes it tell sooner."""
    cdef double largest = 0
    cdef int i, shifts = 3 if dim == 6 else 2
    for i in range(dim):
        largest = max(largest, fabs(a[i] - b[i]) * (1 if i < shifts else LEVER_M))
    return largest


cdef inline double growth(double determinant, double before) nogil:
    if determinant == before:
        return 0
    return CERTAINTY_M * fabs(determinant - before) / min(determinant, before)


cdef inline void enqueue(Fire self, int variable) nogil:
    if not self.status[variable].queued:
        self.status[variable].queued = True
        self.queue.push_back(variable)


cdef inline bint update_mean(Fire self, int variable, int dim) nogil:
    """True if the variable now has something to tell its neighbours."""
    cdef Site* site = &self.field.site[variable]
    cdef Status* status = &self.status[variable]
    cdef double mean[MAX_DIM]
    cdef double determinant = solve_mean(site.belief, mean, dim, RANK_FLOOR * site.stiffness)
    if determinant == 0:
        return True  # no mean yet, but what it has heard may complete a neighbour's
    if not dot(mean, mean, dim) < RUNAWAY_M * RUNAWAY_M:
        self.runaways += 1
        return False
    copy(mean, mean_of(self.field, variable), dim)
    status.determinant = determinant
    return (
        distance(mean, status.told, dim) > self.threshold
        or growth(determinant, status.told_determinant) > self.threshold
    )


cdef inline void seat_message(
    Fire self, int end, const double* jacobian, const Linear* linear, int dim
) nogil:
    cdef double* message = message_to(self.field, end)
    set_mean(message, self.status[variable_at(self.field, end)].rest, dim)
    add_gram(jacobian, linear.residual, -1, message, 1, linear.rows, dim, 1)


cdef void seat(Fire self, int factor) nogil:
    """Bring a factor's messages up to the last correction; see correction.pyx."""
    cdef FactorRecord* record = &self.graph.factor[factor]
    cdef Status* first = &self.status[record.first]
    cdef Status* second = &self.status[record.second] if record.second >= 0 else first
    cdef int* seated_at = &self.seated_at[factor - self.field.first_live]
    if seated_at[0] >= max(first.corrected_at, second.corrected_at):
        return
    cdef int i, first_dim = dim_at(self.field, 2 * factor)
    cdef int second_dim = dim_at(self.field, 2 * factor + 1)
    cdef Linear linear
    seated_at[0] = self.corrections
    self.field.linearization.linearize(factor, &linear)
    for i in range(linear.rows):
        linear.residual[i] += dot(linear.first + i * first_dim, first.rest, first_dim)
        linear.residual[i] += dot(linear.second + i * second_dim, second.rest, second_dim)
    seat_message(self, 2 * factor, linear.first, &linear, first_dim)
    if second_dim:
        seat_message(self, 2 * factor + 1, linear.second, &linear, second_dim)


cdef void seat_all(Fire self, int variable) nogil:
    cdef int end = self.field.site[variable].newest_end
    while is_live(self.field, end):
        seat(self, end >> 1)
        end = self.field.next_end[end]


cdef bint send(Fire self, int end, double damping) nogil:
    """Renew the message to one end of a factor. True if it stirred the receiver."""
    cdef int receiver = variable_at(self.field, end), sender = variable_at(self.field, end ^ 1)
    cdef int i, dim = dim_at(self.field, end ^ 1), out_dim = dim_at(self.field, end)
    cdef double* message = message_to(self.field, end)
    cdef double* belief = self.field.site[receiver].belief
    cdef double cavity[WIDEST_GAUSSIAN]
    cdef double fresh[WIDEST_GAUSSIAN]
    cdef double change, largest = 0
    cdef Linear linear
    seat(self, end >> 1)
    if sender >= 0:
        copy(self.field.site[sender].belief, cavity, gaussian_size(dim))
        add_scaled(message_to(self.field, end ^ 1), -1, cavity, gaussian_size(dim))
    self.field.linearization.linearize(end >> 1, &linear)
    make_message(&linear, end & 1, cavity, fresh, dim, out_dim)
    self.messages += 1
    if not dot(fresh, fresh, gaussian_size(out_dim)) < 1e100:
        self.runaways += 1
        return False
    for i in range(gaussian_size(out_dim)):
        change = (1 - damping) * (fresh[i] - message[i])
        message[i] += change
        belief[i] += change
        largest = max(largest, fabs(change))
    add(&self.changed, receiver)
    if largest <= RANK_FLOOR * self.field.site[receiver].stiffness:
        return False
    cdef bint is_stirred = (
        update_mean(self, receiver, 2) if out_dim == 2
        else update_mean(self, receiver, 3) if out_dim == 3 else update_mean(self, receiver, 6)
    )
    if is_stirred:
        enqueue(self, receiver)
    return is_stirred


cdef int edges_due(Fire self, int variable) nogil:
    """How many of its neighbours a variable tells, newest first.

    A landmark with many tells them all only once it has moved in proportion to their number.
    """
    cdef Status* status = &self.status[variable]
    cdef int degree = self.graph.variable[variable].degree, dim = self.graph.variable[variable].dim
    cdef double* mean = mean_of(self.field, variable)
    cdef double change = max(
        distance(mean, status.told_all, dim),
        growth(status.determinant, status.told_all_determinant),
    )
    if self.graph.variable[variable].kind in (POINT, POINT_3D) and degree > RECENT_EDGES:
        if change * RECENT_EDGES <= self.threshold * degree:
            return RECENT_EDGES
    copy(mean, status.told_all, dim)
    status.told_all_determinant = status.determinant
    return degree


cdef void visit(Fire self, int variable) nogil:
    cdef Status* status = &self.status[variable]
    cdef int end = self.field.site[variable].newest_end, due = edges_due(self, variable)
    cdef int dim = self.graph.variable[variable].dim
    cdef bint stirred = False
    status.queued, status.told_determinant = False, status.determinant
    copy(mean_of(self.field, variable), status.told, dim)
    self.field.linearization.publish(variable)
    add(&self.burnt, variable)
    if distance(status.told, status.rest, dim) > RELINEARIZE_M:
        add(&self.moved, variable)
    while is_live(self.field, end) and due:
        if variable_at(self.field, end ^ 1) >= 0:
            stirred |= send(self, end ^ 1, self.damping)
        end, due = self.field.next_end[end], due - 1
    self.met_forgotten |= end >= 0 and due > 0
    if stirred and self.damping:
        enqueue(self, variable)  # its messages went only part of the way


cdef void send_both(Fire self, int factor) nogil:
    """Undamped, and from the older variable first, which is the one that knows where it is."""
    cdef FactorRecord* record = &self.graph.factor[factor]
    cdef int newer = 2 * factor + (record.second > record.first)
    send(self, newer, 0)
    if record.second >= 0:
        send(self, newer ^ 1, 0)


cdef inline void restate(double* gaussian, const double* origin, int dim) nogil:
    cdef int i
    for i in range(dim):
        gaussian[i] -= dot(gaussian + dim + i * dim, origin, dim)


cdef void move_point(Fire self, int variable) nogil:
    """Linearize a variable at its mean, and restate its messages about that point."""
    cdef int end = self.field.site[variable].newest_end, dim = self.graph.variable[variable].dim
    cdef double* mean = mean_of(self.field, variable)
    cdef double no_shift[2]
    fill(no_shift, 0, 2)
    seat_all(self, variable)
    restate(self.field.site[variable].belief, mean, dim)
    while is_live(self.field, end):
        restate(message_to(self.field, end), mean, dim)
        end = self.field.next_end[end]
    self.field.sum_belief(variable)
    self.field.linearization.move_point(variable, no_shift)
    self.settle(variable)


cdef class Fire:
    def __init__(self, Field field not None, double threshold, double damping):
        self.field = field
        self.graph = field.graph
        self.threshold = threshold
        self.damping = damping

    @property
    def is_burning(self):
        return not self.queue.empty()

    @property
    def moved_count(self):
        return self.moved.items.size()

    @property
    def last_burnt(self):
        return self.burnt.items

    cdef void settle(self, int variable) nogil:
        """Note that a variable's neighbours know its present mean."""
        cdef Status* status = &self.status[variable]
        cdef int dim = self.graph.variable[variable].dim
        copy(mean_of(self.field, variable), status.told, dim)
        copy(status.told, status.told_all, dim)
        copy(status.told, status.rest, dim)

    def withdraw(self):
        cdef IndexSet bereft
        cdef size_t i, factor
        cdef int variable
        with nogil:
            for i in range(self.withdrawn, self.graph.removed.size()):
                factor = self.graph.removed[i]
                if <int>factor < factor_count(self.field):
                    add_ends(&bereft, &self.graph.factor[factor])
            self.withdrawn = self.graph.removed.size()
            for i in range(bereft.items.size()):
                variable = bereft.items[i]
                seat_all(self, variable)
                self.field.unlink_removed(variable)
                update_mean(self, variable, self.graph.variable[variable].dim)
                add(&self.changed, variable)
                enqueue(self, variable)
        return not bereft.items.empty()

    def admit(self):
        cdef int factor, start = factor_count(self.field)
        cdef int end, variable, count = self.graph.variable.size()
        cdef bint closes_loop = False, has_prior = False
        cdef Status blank
        fill(blank.told, 0, MAX_DIM)
        fill(blank.told_all, 0, MAX_DIM)
        fill(blank.rest, 0, MAX_DIM)
        blank.determinant = blank.told_determinant = blank.told_all_determinant = 0
        blank.linked_at, blank.corrected_at, blank.queued = count, 0, False
        with nogil:
            self.field.extend()
            self.status.resize(count, blank)
            self.seated_at.resize(self.field.message_at.size(), self.corrections)
            if self.queue.empty() and start < <int>self.graph.factor.size():
                clear(&self.burnt)
            for factor in range(start, <int>self.graph.factor.size()):
                if not self.graph.factor[factor].active:
                    continue
                send_both(self, factor)
                for end in range(2 * factor, 2 * factor + 2):
                    variable = variable_at(self.field, end)
                    if variable < 0:
                        has_prior |= factor > 0  # the first one only anchors the map
                    else:
                        closes_loop |= count - self.status[variable].linked_at > LOOP_LENGTH
                        self.status[variable].linked_at = count
                closes_loop |= self.is_shortcut(factor)
        return closes_loop, has_prior

    cdef bint is_shortcut(self, int factor) nogil:
        """Whether it joins two poses that both had an edge before."""
        return (
            dim_at(self.field, 2 * factor) == dim_at(self.field, 2 * factor + 1)
            and self.field.next_end[2 * factor] >= 0
            and self.field.next_end[2 * factor + 1] >= 0
        )

    def forget(self, Py_ssize_t kept):
        cdef Py_ssize_t surplus = self.field.message_at.size() - kept
        if kept > 0 and surplus > kept // 2:
            with nogil:
                self.seated_at.drop_front(surplus)
                self.field.forget_before(self.field.first_live + surplus)

    def burn(self, long long budget):
        cdef long long limit = self.messages + budget
        cdef int variable
        with nogil:
            while not self.queue.empty() and self.messages < limit:
                variable = self.queue.front()
                self.queue.pop_front()
                visit(self, variable)

    def relinearize(self):
        cdef size_t i, factor
        cdef int end
        with nogil:
            for i in range(self.moved.items.size()):
                move_point(self, self.moved.items[i])
            for i in range(self.moved.items.size()):
                end = self.field.site[self.moved.items[i]].newest_end
                while is_live(self.field, end):
                    self.reweigh(end >> 1)
                    send(self, end, 0)
                    end = self.field.next_end[end]
                enqueue(self, self.moved.items[i])
            clear(&self.moved)
            self.reweighed = max(self.reweighed, <size_t>self.field.first_live)
            for factor in range(self.reweighed, <size_t>factor_count(self.field)):
                if self.graph.factor[factor].active and self.reweigh(factor):
                    send_both(self, factor)
            self.reweighed = factor_count(self.field)

    cdef bint reweigh(self, int factor) nogil:
        """Renew a factor's robust weight. True if it changed."""
        cdef FactorRecord* record = &self.graph.factor[factor]
        cdef double before = self.field.linearization.weight[factor]
        if record.loss == NO_LOSS:
            return False
        seat(self, factor)
        self.field.linearization.publish(record.first)
        self.field.linearization.publish(max(record.second, 0))
        self.field.linearization.reweigh(factor)
        if self.field.linearization.weight[factor] == before:
            return False
        self.own_weights.push_back(factor)
        return True
