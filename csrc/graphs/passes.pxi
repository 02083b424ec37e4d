# Searches of a graph, and labels that spread from the leaves to the nodes that read them.
#
# Wherever a function takes `nodes`, they are in rising order.

cdef enum:
    SORTING_COST = 32  # sorting a node takes about as long as testing so many marks


@cython.final
cdef class Parents:
    """The nodes on which the distribution of each unknown depends.

    A THETA leaf has the number u of its unknown as its argument. Its parents are nodes[first[u]:first[u] + count[u]].
    """

    cdef const int64_t[::1] first, count
    cdef const int32_t[::1] nodes

    def __init__(self, first, count, nodes):
        self.first, self.count, self.nodes = first, count, nodes


cdef inline Py_ssize_t parent(Table table, Parents parents, Py_ssize_t node, Py_ssize_t k) except -2:
    """The kth argument of an operation or the kth parent of an unknown, or -1 if it has no more."""
    cdef Py_ssize_t unknown, place
    if table.ops[node] == THETA and parents is not None:
        unknown = table.all_arguments[table.starts[node]]
        if unknown < parents.count.shape[0] and k < parents.count[unknown]:
            return parents.nodes[parents.first[unknown] + k]
        return -1
    place = table.first_read(node) + k
    return table.all_arguments[place] if place < table.starts[node + 1] else -1


def ancestors(Table table, const int64_t[::1] roots, const uint8_t[::1] stop=None, Parents parents=None):
    """The roots and all that they read, in rising order. Those that `stop` marks are neither listed nor entered.

    With `parents`, the search goes on through the unknowns.
    """
    found = np.empty(min(table.size, 2 * roots.shape[0] + 64), np.int64)
    cdef int64_t[::1] queue = found
    cdef Py_ssize_t i, k = 0, node, count = 0, visited = 0, next_root = 0
    cdef bint may_stop = stop is not None
    try:
        while visited < count or next_root < roots.shape[0]:
            if visited < count:
                node = parent(table, parents, queue[visited], k)
                k += 1
                if node < 0:
                    visited, k = visited + 1, 0
                    continue
            else:
                node = roots[next_root]
                next_root += 1
                if not 0 <= node < table.size:
                    raise IndexError(f"{node} is not a node")
            if table.is_seen[node] or (may_stop and stop[node]):
                continue
            if count == queue.shape[0]:
                queue = found = np.concatenate([found, np.empty(min(count, table.size - count), np.int64)])
            queue[count], table.is_seen[node] = node, True
            count += 1
        if count * SORTING_COST > table.size:
            return np.flatnonzero(np.asarray(table.is_seen[:table.size]).view(bool))
        return np.sort(found[:count])
    finally:
        for i in range(count):
            table.is_seen[queue[i]] = False


def spread_marks(Table table, const int64_t[::1] nodes, uint8_t[::1] is_marked):
    """Mark each of the nodes that reads a marked one."""
    cdef Py_ssize_t i, k, node
    for i in range(nodes.shape[0]):
        node = nodes[i]
        for k in range(table.first_read(node), table.starts[node + 1]):
            is_marked[node] |= is_marked[table.all_arguments[k]]


def find_users(Table table, const int64_t[::1] nodes, int32_t[::1] user_of):
    """Enter each of the nodes as the user of its arguments, which begin at 0. One that has several uses gets -1."""
    cdef Py_ssize_t i, k, node, argument
    for i in range(nodes.shape[0]):
        node = nodes[i]
        for k in range(table.first_read(node), table.starts[node + 1]):
            argument = table.all_arguments[k]
            user_of[argument] = -1 if user_of[argument] else node


def spread_labels(Table table, const int64_t[::1] nodes, int32_t[::1] labels, bint greatest):
    """Give each operation among the nodes the greatest label of its arguments, or else the least."""
    cdef Py_ssize_t i, k, node
    cdef int32_t label, other
    for i in range(nodes.shape[0]):
        node = nodes[i]
        if table.ops[node] > LAST_LEAF:
            label = labels[table.all_arguments[table.starts[node]]]
            for k in range(table.starts[node] + 1, table.starts[node + 1]):
                other = labels[table.all_arguments[k]]
                label = max(label, other) if greatest else min(label, other)
            labels[node] = label


def spread_hashes(Table table, const int64_t[::1] nodes, uint64_t[::1] hashes, const uint8_t[::1] is_commutative):
    """Give each operation among the nodes a hash of its operation and of its arguments' hashes."""
    cdef Py_ssize_t i, k, node
    cdef uint64_t total, position, op
    for i in range(nodes.shape[0]):
        node = nodes[i]
        op, total = table.ops[node], 0
        if op > LAST_LEAF:
            for k in range(table.starts[node], table.starts[node + 1]):
                position = 0 if is_commutative[op] else k - table.starts[node]
                total += scrambled(hashes[table.all_arguments[k]] + scrambled(position << 8 | op))
            hashes[node] = total


@cython.final
cdef class Components:
    """Sets of points that can be joined (union-find). Each set is known by its least point."""

    cdef int32_t[::1] link

    def __init__(self, Py_ssize_t count):
        self.link = np.arange(count, dtype=np.int32)

    cdef int32_t least(self, int32_t point) except -1:
        while self.link[point] != point:
            self.link[point] = self.link[self.link[point]]  # this halves the path for the next search
            point = self.link[point]
        return point

    cdef int32_t join(self, int32_t a, int32_t b) except -2:
        """Returns a point of the joined set. A negative point stands for none."""
        if a < 0 or b < 0 or a == b:
            return max(a, b)
        a, b = self.least(a), self.least(b)
        self.link[max(a, b)] = min(a, b)
        return min(a, b)

    def join_arguments(self, Table table, const int64_t[::1] nodes, int32_t[::1] point_of):
        """Join the points of each node's arguments, and give the node one of them."""
        cdef Py_ssize_t i, k, node
        for i in range(nodes.shape[0]):
            node = nodes[i]
            for k in range(table.first_read(node), table.starts[node + 1]):
                point_of[node] = self.join(point_of[node], point_of[table.all_arguments[k]])

    def join_rows(self, const int32_t[:, :] points):
        """Join the points of each row. Returns one of them for each row, or -1 if it has none."""
        of_rows = np.full(points.shape[0], -1, np.int32)
        cdef int32_t[::1] of_row = of_rows
        cdef Py_ssize_t i, k
        for i in range(points.shape[0]):
            for k in range(points.shape[1]):
                of_row[i] = self.join(of_row[i], points[i, k])
        return of_rows

    def labels(self):
        """For each point, the least of its set."""
        cdef int32_t point
        for point in range(self.link.shape[0]):
            self.link[point] = self.least(point)
        return np.array(self.link, np.int64)


cdef enum:
    UNVISITED = 0
    ON_PATH = 1
    FINISHED = 2


def depths(Table table, Parents parents, const int64_t[::1] roots, int32_t[::1] depth):
    """Find the length of the longest chain of unknowns that leads to each root, by a depth-first search.

    Returns the nodes of a cycle, each of which needs the next, or no nodes if there is none.
    """
    cdef uint8_t[::1] status = np.zeros(table.size, np.uint8)
    cdef int32_t[::1] path = np.empty(table.size, np.int32), parents_done = np.empty(table.size, np.int32)
    cdef Py_ssize_t i, node, needed, end
    for i in range(roots.shape[0]):
        if status[roots[i]] != UNVISITED:
            continue
        end, path[0], parents_done[0], status[roots[i]] = 0, roots[i], 0, ON_PATH
        while end >= 0:
            node = path[end]
            needed = parent(table, parents, node, parents_done[end])
            if needed < 0:
                status[node] = FINISHED
                end -= 1
            elif status[needed] == UNVISITED:
                end += 1
                path[end], parents_done[end], status[needed] = needed, 0, ON_PATH
            elif status[needed] == ON_PATH:
                walked = np.array(path[:end + 1])
                return walked[np.argmax(walked == needed):]
            else:
                if table.ops[needed] != CONSTANT:
                    depth[node] = max(depth[node], depth[needed] + (table.ops[node] == THETA))
                parents_done[end] += 1
    return np.zeros(0, np.int32)
