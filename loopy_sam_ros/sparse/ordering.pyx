"""A minimum-degree ordering of whole variables, with some held back to the end.

Eliminating a vertex joins its neighbours into a clique, which is stored as a list. Degrees are
only bounded from below until a vertex reaches the front of the queue, so a landmark with
thousands of sightings is not recounted each time that one of its poses goes.
"""


cdef inline void connect(MinimumDegree self, int vertex, int target) nogil:
    cdef Link link
    link.target, link.next = target, self.vertex[vertex].first_link
    self.vertex[vertex].first_link = self.link.size()
    self.link.push_back(link)


cdef inline void enqueue(MinimumDegree self, int index) nogil:
    # First in, first out: ties then spread over the graph, and the tree stays shallow.
    cdef Vertex* vertex = &self.vertex[index]
    vertex.before, vertex.after = self.tail[vertex.degree], -1
    if vertex.before >= 0:
        self.vertex[vertex.before].after = index
    else:
        self.head[vertex.degree] = index
    self.tail[vertex.degree] = index
    self.lowest = min(self.lowest, vertex.degree)


cdef inline void dequeue(MinimumDegree self, int index) nogil:
    cdef Vertex* vertex = &self.vertex[index]
    if vertex.before >= 0:
        self.vertex[vertex.before].after = vertex.after
    else:
        self.head[vertex.degree] = vertex.after
    if vertex.after >= 0:
        self.vertex[vertex.after].before = vertex.before
    else:
        self.tail[vertex.degree] = vertex.before


cdef inline void reach(MinimumDegree self, int index) nogil:
    if self.vertex[index].seen_at != self.visit:
        self.vertex[index].seen_at = self.visit
        self.members.push_back(index)


cdef inline bint is_gone(MinimumDegree self, int target) nogil:
    if target >= 0:
        return self.vertex[target].eliminated
    return self.absorbed[~target]


cdef Span list_neighbours(MinimumDegree self, int index) nogil:
    """Append a vertex's present neighbours to `members`, and drop its dead links."""
    cdef int* at = &self.vertex[index].first_link
    cdef int i, target
    cdef Span found, clique
    found.start = self.members.size()
    self.visit += 1
    self.vertex[index].seen_at = self.visit
    while at[0] >= 0:
        target = self.link[at[0]].target
        if is_gone(self, target):
            at[0] = self.link[at[0]].next
            continue
        if target >= 0:
            reach(self, target)
        else:
            clique = self.clique[~target]
            for i in range(clique.size):
                reach(self, self.members[clique.start + i])
        at = &self.link[at[0]].next
    found.size = self.members.size() - found.start
    return found


cdef void join(MinimumDegree self, Span clique) nogil:
    cdef int i
    for i in range(clique.size):
        connect(self, self.members[clique.start + i], ~<int>self.clique.size())
    self.clique.push_back(clique)
    self.absorbed.push_back(False)


cdef void eliminate(MinimumDegree self, int index, Span neighbours, bint last) nogil:
    cdef int i, other, at = self.vertex[index].first_link
    cdef Vertex* vertex
    while at >= 0:
        if self.link[at].target < 0:
            self.absorbed[~self.link[at].target] = True
        at = self.link[at].next
    self.vertex[index].eliminated = True
    self.order.push_back(index)
    self.separator[index] = neighbours
    join(self, neighbours)
    for i in range(neighbours.size):
        other = self.members[neighbours.start + i]
        vertex = &self.vertex[other]
        if vertex.last == last:
            dequeue(self, other)
            vertex.degree = max(vertex.degree, neighbours.size) - 1
            enqueue(self, other)


cdef void eliminate_group(MinimumDegree self, bint last) nogil:
    cdef int index, remaining = 0
    cdef Span neighbours
    for index in range(<int>self.vertex.size()):
        if self.vertex[index].last == last:
            neighbours = list_neighbours(self, index)
            self.members.resize(neighbours.start)
            self.vertex[index].degree = neighbours.size
            enqueue(self, index)
            remaining += 1
    while remaining:
        while self.head[self.lowest] < 0:
            self.lowest += 1
        index = self.head[self.lowest]
        dequeue(self, index)
        neighbours = list_neighbours(self, index)
        if neighbours.size > self.vertex[index].degree:
            self.members.resize(neighbours.start)
            self.vertex[index].degree = neighbours.size
            enqueue(self, index)
        else:
            eliminate(self, index, neighbours, last)
            remaining -= 1


cdef class MinimumDegree:
    cdef void reset(self, int count) nogil:
        cdef Vertex blank
        blank.first_link = blank.before = blank.after = -1
        blank.degree = blank.seen_at = 0
        blank.eliminated = blank.last = False
        self.vertex.assign(count, blank)
        self.head.assign(count + 1, -1)
        self.tail.assign(count + 1, -1)
        self.separator.resize(count)
        self.link.clear()
        self.clique.clear()
        self.absorbed.clear()
        self.members.clear()
        self.order.clear()
        self.lowest = self.visit = 0

    cdef void add_edge(self, int a, int b) nogil:
        connect(self, a, b)
        connect(self, b, a)

    cdef void add_clique(self, const int* vertices, int size) nogil:
        cdef Span clique
        cdef int i
        clique.start, clique.size = self.members.size(), size
        for i in range(size):
            self.members.push_back(vertices[i])
        join(self, clique)

    cdef void run(self) nogil:
        eliminate_group(self, False)
        eliminate_group(self, True)
