"""One-to-one pairing of many points whose errors are their own plus those of a few rigid groups.

A pair's gain is the log of how much likelier it is than the query being something new. A few
seeds are paired jointly, by beam search, which settles the groups' motions. The other queries are
then judged one by one, so the work grows only with their number.
"""

cimport cython
from libc.math cimport INFINITY, M_PI, exp, log, log1p, sqrt
from libcpp.algorithm cimport sort
from libcpp.pair cimport pair
from libcpp.vector cimport vector

from loopy_sam_ros.graph.blocks cimport add_scaled, copy
from loopy_sam_ros.graph.planar cimport add_carried, determinant2, invert2, square2

cdef enum:
    MAX_OPTIONS = 24  # targets tried for one query
    BEAM_WIDTH = 24

# A hypothesis this far behind the best, in log likelihood, is given up.
cdef double PRUNE_MARGIN = 14
# A target is vague when its gate may hold one by chance. Pairs with such targets close a loop,
# which is tried at every step, so together they must gain this much more than chance would.
cdef double LOOP_GAIN = 10

ctypedef pair[double, int] Ranked


cdef inline int belief_size(GroupedSearch self) nogil:
    return 3 * self.groups * (3 * self.groups + 1)


cdef inline void add_shared(
    GroupedSearch self, const double* covariance, const Spot* a, const Spot* b, double sign,
    double* out
) nogil:
    if a.group != NO_GROUP and b.group != NO_GROUP:
        add_carried(
            covariance + 3 * (3 * self.groups * a.group + b.group), 3 * self.groups, a.at, b.at,
            sign, out, 2, 2,
        )


cdef inline void add_motion(
    const double* twists, const Spot* spot, double sign, double* out, Py_ssize_t stride
) nogil:
    if spot.group != NO_GROUP:
        twists += 3 * spot.group
        out[0] += sign * (twists[0] - spot.at[1] * twists[2])
        out[stride] += sign * (twists[1] + spot.at[0] * twists[2])


cdef Innovation judge(GroupedSearch self, const Option* option, size_t belief) nogil:
    """Its gain is minus infinity outside the gate."""
    cdef const Spot* query = &self.query[option.query]
    cdef const Spot* target = &self.target[option.target]
    cdef const double* mean = self.beliefs.data() + belief
    cdef const double* covariance = mean + 3 * self.groups
    cdef double inverse[4]
    cdef Innovation new
    new.gap[0], new.gap[1] = query.at[0] - target.at[0], query.at[1] - target.at[1]
    add_motion(mean, query, 1, new.gap, 1)
    add_motion(mean, target, -1, new.gap, 1)
    copy(target.own, new.covariance, 4)
    add_shared(self, covariance, target, target, 1, new.covariance)
    add_shared(self, covariance, query, query, 1, new.covariance)
    add_shared(self, covariance, query, target, -1, new.covariance)
    add_shared(self, covariance, target, query, -1, new.covariance)
    new.is_vague = determinant2(new.covariance) > self.vague_determinant
    add_scaled(query.own, 1, new.covariance, 4)
    cdef double determinant = determinant2(new.covariance)
    invert2(new.covariance, inverse)
    cdef double distance = square2(inverse, new.gap[0], new.gap[1])
    new.gain = -INFINITY
    if determinant > 0 and 0 <= distance < self.gate:
        new.gain = option.bonus - distance / 2 - log(2 * M_PI * sqrt(determinant))
    return new


cdef size_t condition(GroupedSearch self, const Option* option, size_t belief, bint anew) nogil:
    """The belief once this pair is accepted: a new one, or the same one changed."""
    cdef Innovation new = judge(self, option, belief)
    cdef int i, j, size = 3 * self.groups
    cdef size_t result = self.beliefs.size() if anew else belief
    cdef vector[double] cross  # of the twists with the pair's difference
    cdef double inverse[4]
    cdef double x, y
    if anew:
        self.beliefs.resize(result + belief_size(self))
        copy(self.beliefs.data() + belief, self.beliefs.data() + result, belief_size(self))
    cdef double* mean = self.beliefs.data() + result
    cdef double* covariance = mean + size
    cross.resize(2 * size, 0)
    for i in range(size):
        add_motion(covariance + i * size, &self.query[option.query], 1, &cross[i], size)
        add_motion(covariance + i * size, &self.target[option.target], -1, &cross[i], size)
    invert2(new.covariance, inverse)
    for i in range(size):
        x = cross[i] * inverse[0] + cross[size + i] * inverse[2]
        y = cross[i] * inverse[1] + cross[size + i] * inverse[3]
        mean[i] -= x * new.gap[0] + y * new.gap[1]
        for j in range(size):
            covariance[i * size + j] -= x * cross[j] + y * cross[size + j]
    return result


cdef double reach_of(GroupedSearch self, const Spot* spot) nogil:
    """No gate of this spot is wider than its reach and the other's together."""
    cdef double covariance[4]
    copy(spot.own, covariance, 4)
    add_shared(self, self.beliefs.data() + 3 * self.groups, spot, spot, 1, covariance)
    return sqrt(self.gate * max(covariance[0] + covariance[3], 0.0))


cdef inline bint is_used(
    GroupedSearch self, const Hypothesis* hypothesis, int count, int target
) nogil:
    cdef int i
    for i in range(count):
        if hypothesis.match[i] >= 0 and self.options[hypothesis.match[i]].target == target:
            return True
    return self.is_taken[target]


cdef vector[Hypothesis] search(
    GroupedSearch self, vector[int]* seeds, size_t belief, bint with_vague
) nogil:
    """The best hypotheses on the seeds, the very best first."""
    cdef vector[Hypothesis] beam, grown
    cdef vector[Ranked] ranked
    cdef Hypothesis longer
    cdef Innovation new
    cdef int depth, option, query
    cdef size_t k
    longer.gain, longer.belief = 0, belief
    beam.push_back(longer)
    for depth in range(<int>seeds.size()):
        grown.clear()
        query = seeds[0][depth]
        for k in range(beam.size()):
            longer = beam[k]
            longer.match[depth] = NO_TARGET
            grown.push_back(longer)
            for option in range(self.first_option[query], self.first_option[query + 1]):
                if is_used(self, &longer, depth, self.options[option].target):
                    continue
                if not with_vague and judge(self, &self.options[option], belief).is_vague:
                    continue
                new = judge(self, &self.options[option], longer.belief)
                if new.gain > -PRUNE_MARGIN:
                    longer.gain, longer.match[depth] = beam[k].gain + new.gain, option
                    grown.push_back(longer)
        ranked.clear()
        for k in range(grown.size()):
            ranked.push_back(Ranked(-grown[k].gain, k))
        sort(ranked.begin(), ranked.end())
        beam.clear()
        for k in range(min(ranked.size(), <size_t>BEAM_WIDTH)):
            longer = grown[ranked[k].second]
            if longer.gain < -ranked[0].first - PRUNE_MARGIN:
                break
            option = longer.match[depth]
            if option >= 0:
                longer.belief = condition(self, &self.options[option], longer.belief, True)
            beam.push_back(longer)
    return beam


cdef double chance_gain(GroupedSearch self, int query, size_t belief) nogil:
    """The log of the likelihood ratio that a query's vague options give on average by chance.

    It is zero exactly if there are none.
    """
    cdef double total = 0
    cdef Innovation new
    cdef int option
    for option in range(self.first_option[query], self.first_option[query + 1]):
        new = judge(self, &self.options[option], belief)
        if new.is_vague and new.gain > -INFINITY and not self.is_taken[self.options[option].target]:
            total += exp(self.options[option].bonus) / sqrt(determinant2(new.covariance))
    return log1p(total / (M_PI * self.gate))


cdef size_t decide_seeds(
    GroupedSearch self, vector[int]* seeds, size_t belief, double loop_gain
) nogil:
    """Returns the belief that follows."""
    cdef vector[Hypothesis] bold, beam = search(self, seeds, belief, False)
    cdef double lead, chance = 0
    cdef size_t i, k
    cdef int option
    for i in range(seeds.size()):
        chance += chance_gain(self, seeds[0][i], belief)
    if chance > 0:
        bold = search(self, seeds, belief, True)
        if bold[0].gain > beam[0].gain + loop_gain + chance:
            beam, self.has_closed_loop = bold, True
    for i in range(seeds.size()):
        lead, option = INFINITY, beam[0].match[i]
        for k in range(1, beam.size()):
            if beam[k].match[i] != option:
                lead = min(lead, beam[0].gain - beam[k].gain)
        self.match[seeds[0][i]] = IN_DOUBT if lead < self.least_lead else NO_TARGET
        if option >= 0 and lead >= self.least_lead:
            self.match[seeds[0][i]] = self.options[option].target
            self.is_decided[seeds[0][i]] = self.is_taken[self.options[option].target] = True
            belief = condition(self, &self.options[option], belief, False)
    return belief


cdef int best_option(GroupedSearch self, int query, size_t belief, double* gains) nogil:
    """Of those that are not vague, or NO_TARGET. `gains` gets its gain and the runner-up's."""
    cdef int option, best = NO_TARGET
    cdef Innovation new
    gains[0], gains[1] = 0, -INFINITY
    for option in range(self.first_option[query], self.first_option[query + 1]):
        new = judge(self, &self.options[option], belief)
        if new.is_vague or self.is_taken[self.options[option].target]:
            continue
        if new.gain > gains[0]:
            best, gains[0], gains[1] = option, new.gain, gains[0]
        else:
            gains[1] = max(gains[1], new.gain)
    return best


cdef void decide_others(GroupedSearch self, vector[Ranked]* order, size_t belief) nogil:
    """The clear pairs first sharpen the belief. Then each needs a lead from both of its ends."""
    cdef vector[double] claim, rival, gain
    cdef double gains[2]
    cdef int query, option, target
    cdef size_t i
    for i in range(order.size()):
        query = order[0][i].second
        option = NO_TARGET if self.is_decided[query] else best_option(self, query, belief, gains)
        if option >= 0 and gains[0] - gains[1] >= self.least_lead:
            condition(self, &self.options[option], belief, False)
    claim.resize(self.target.size(), 0)
    rival.resize(self.target.size(), 0)
    gain.resize(self.query.size(), 0)
    for i in range(order.size()):
        query = order[0][i].second
        if self.is_decided[query]:
            continue
        option = best_option(self, query, belief, gains)
        self.match[query], gain[query] = NO_TARGET, gains[0]
        if option >= 0:
            self.match[query] = target = self.options[option].target
            rival[target] = max(rival[target], min(claim[target], gains[0]))
            claim[target] = max(claim[target], gains[0])
        if gains[0] - gains[1] < self.least_lead:
            self.match[query] = IN_DOUBT
    for query in range(<int>self.query.size()):
        target = self.match[query]
        if target < 0 or self.is_decided[query]:
            continue
        if gain[query] - rival[target] >= self.least_lead:
            self.is_decided[query] = self.is_taken[target] = True
        elif claim[target] - gain[query] >= self.least_lead:
            self.match[query] = NO_TARGET
        else:
            self.match[query] = IN_DOUBT


cdef vector[int] first_queries(vector[Ranked]* order) nogil:
    cdef vector[int] seeds
    cdef size_t i
    sort(order.begin(), order.end())
    for i in range(min(order.size(), <size_t>SEEDS)):
        seeds.push_back(order[0][i].second)
    return seeds


@cython.final
cdef class GroupedSearch:
    cdef void list_options(self) nogil:
        """Gate every pair alone."""
        cdef vector[double] reaches
        cdef vector[Ranked] near
        cdef const Spot* target = self.target.data()
        cdef double dx, dy, reach
        cdef Option option
        cdef size_t i
        cdef int query
        self.beliefs.assign(3 * self.groups, 0)
        self.beliefs.insert(self.beliefs.end(), self.shared.begin(), self.shared.end())
        self.options.clear()
        self.first_option.assign(1, 0)
        for i in range(self.target.size()):
            reaches.push_back(reach_of(self, &target[i]))
        option.bonus = 0
        for query in range(<int>self.query.size()):
            option.query = query
            near.clear()
            reach = reach_of(self, &self.query[option.query])
            for i in range(self.target.size()):
                dx = self.query[option.query].at[0] - target[i].at[0]
                dy = self.query[option.query].at[1] - target[i].at[1]
                if dx * dx + dy * dy < (reach + reaches[i]) * (reach + reaches[i]):
                    option.target = i
                    near.push_back(Ranked(-judge(self, &option, 0).gain, i))
            sort(near.begin(), near.end())
            for i in range(min(near.size(), <size_t>MAX_OPTIONS)):
                if near[i].first < INFINITY:
                    option.target = near[i].second
                    self.options.push_back(option)
            self.first_option.push_back(self.options.size())

    cdef void run(self) nogil:
        cdef vector[Ranked] order, unsure
        cdef vector[int] seeds
        cdef Innovation new
        cdef double tightest
        cdef int query, option
        self.has_closed_loop = False
        self.match.assign(self.query.size(), NO_TARGET)
        self.is_decided.assign(self.query.size(), False)
        self.is_taken.assign(self.target.size(), False)
        for query in range(<int>self.query.size()):
            tightest = INFINITY
            for option in range(self.first_option[query], self.first_option[query + 1]):
                new = judge(self, &self.options[option], 0)
                if new.gain > -INFINITY:
                    tightest = min(tightest, determinant2(new.covariance))
            if tightest < INFINITY:
                order.push_back(Ranked(tightest, query))
        seeds = first_queries(&order)
        cdef size_t belief = decide_seeds(self, &seeds, 0, LOOP_GAIN)
        if order.size() <= SEEDS:
            return
        decide_others(self, &order, belief)
        # What is left may be a loop. With so much in view, a true one soon has twice the evidence.
        for query in range(<int>self.query.size()):
            if self.match[query] == NO_TARGET:
                tightest = chance_gain(self, query, belief)
                if tightest > 0:
                    unsure.push_back(Ranked(-tightest, query))
        seeds = first_queries(&unsure)
        belief = decide_seeds(self, &seeds, belief, 2 * LOOP_GAIN)
        if self.has_closed_loop:
            decide_others(self, &order, belief)
