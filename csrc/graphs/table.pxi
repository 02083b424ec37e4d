# The nodes of a graph, with a hash table that finds a node by its operation and arguments.


cdef inline uint64_t scrambled(uint64_t x) noexcept:
    """The finaliser of splitmix64, as in gibbscr.bugs.algebra.arrays."""
    x += 0x9E3779B97F4A7C15ULL
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ x >> 27) * 0x94D049BB133111EBULL
    return x ^ x >> 31


cdef class Table:
    """A subclass owns the arrays, and makes them longer when they are full.

    The hash table uses open addressing. A slot is 0 if it is free. Otherwise its upper half is a node's hash, and its
    lower half is the node's number plus 1. So a search seldom has to look at any node but the one that it wants.
    """

    cdef public Py_ssize_t size
    cdef uint8_t[::1] ops, is_seen
    cdef int32_t[::1] levels, starts, all_arguments
    cdef double[::1] values
    cdef uint64_t[::1] slots

    def use_arrays(self, op, level, value, start, arguments):
        self.ops, self.levels, self.values, self.starts, self.all_arguments = op, level, value, start, arguments
        self.is_seen = np.zeros(len(op), np.uint8)  # for searches, which leave it clear

    def use_slots(self, uint64_t[::1] slots):
        """Move the hash table into these zeros."""
        cdef Py_ssize_t old, place
        cdef uint64_t entry
        for old in range(self.slots.shape[0] if self.size else 0):
            entry = self.slots[old]
            if entry:
                place = home(entry >> 32, slots.shape[0])
                while slots[place]:
                    place = place + 1 if place + 1 < slots.shape[0] else 0
                slots[place] = entry
        self.slots = slots

    def intern_some(self, int op, const int32_t[:, ::1] rows, int32_t[::1] nodes, Py_ssize_t most_nodes):
        """Find or make the node for each row of arguments. Returns how many were done before the table was full."""
        cdef Py_ssize_t i, k, place, width = rows.shape[1]
        cdef uint64_t mixed, key, entry
        for i in range(rows.shape[0]):
            mixed = op
            for k in range(width):
                mixed = scrambled(mixed << 7 ^ mixed >> 57 ^ <uint64_t> <uint32_t> rows[i, k] << 16)
            key = mixed >> 32
            place = home(key, self.slots.shape[0])
            while True:
                entry = self.slots[place]
                if not entry:
                    if self.size >= most_nodes or self.starts[self.size] + width > self.all_arguments.shape[0]:
                        return i
                    self.append(op, &rows[i, 0], width)
                    entry = self.slots[place] = key << 32 | <uint64_t> self.size
                    break
                if entry >> 32 == key and self.is_same(<uint32_t> entry - 1, op, &rows[i, 0], width):
                    break
                place = place + 1 if place + 1 < self.slots.shape[0] else 0
            nodes[i] = <uint32_t> entry - 1
        return rows.shape[0]

    cdef bint is_same(self, Py_ssize_t node, int op, const int32_t* arguments, Py_ssize_t width) except -1:
        cdef Py_ssize_t k, first = self.starts[node]
        if self.ops[node] != op or self.starts[node + 1] - first != width:
            return False
        for k in range(width):
            if self.all_arguments[first + k] != arguments[k]:
                return False
        return True

    cdef int append(self, int op, const int32_t* arguments, Py_ssize_t width) except -1:
        cdef Py_ssize_t k, node = self.size, first = self.starts[node]
        cdef int32_t level = 0
        cdef double value = NAN
        for k in range(width):
            self.all_arguments[first + k] = arguments[k]
            if op > LAST_LEAF:
                if not 0 <= arguments[k] < node:
                    raise IndexError(f"{arguments[k]} is not a node")
                level = max(level, self.levels[arguments[k]] + 1)
        if op == CONSTANT and width == 2:
            memcpy(&value, arguments, sizeof(double))
        self.ops[node], self.levels[node], self.values[node] = op, level, value
        self.starts[node + 1] = first + width
        self.size += 1
        return 0

    def count_constants(self, const int32_t[:, :] rows):
        """For each row, how many of its nodes are constants."""
        counted = np.zeros(rows.shape[0], np.int32)
        cdef int32_t[::1] counts = counted
        cdef Py_ssize_t i, k
        for i in range(rows.shape[0]):
            for k in range(rows.shape[1]):
                counts[i] += self.ops[rows[i, k]] == CONSTANT
        return counted

    def pack_products(self, int32_t[:, :, ::1] pairs):
        """Move the products of each sum that are not 0 to its front, and count them. 1 * (a * b) becomes a * b."""
        counted = np.zeros(pairs.shape[0], np.int32)
        cdef int32_t[::1] counts = counted
        cdef Py_ssize_t i, k
        cdef int32_t a, b, alone
        for i in range(pairs.shape[0]):
            for k in range(pairs.shape[1]):
                a, b = pairs[i, k, 0], pairs[i, k, 1]
                alone = b if a == ONE else a if b == ONE else ZERO
                if self.ops[alone] == MULTIPLY:
                    a, b = self.all_arguments[self.starts[alone]], self.all_arguments[self.starts[alone] + 1]
                if a != ZERO and b != ZERO:
                    pairs[i, counts[i], 0], pairs[i, counts[i], 1] = a, b
                    counts[i] += 1
        return counted

    cdef inline Py_ssize_t first_read(self, Py_ssize_t node) except -1:
        """Where the nodes that this one reads begin in `all_arguments`. For a leaf, that is where they end."""
        return self.starts[node + 1] if self.ops[node] <= LAST_LEAF else self.starts[node]


cdef inline Py_ssize_t home(uint64_t key, Py_ssize_t slot_count) noexcept:
    """Where the search for a 32-bit hash begins. It rises with the hash, so that moving the table reads it in order."""
    return key * <uint64_t> slot_count >> 32
