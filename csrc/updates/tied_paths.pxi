# Moves the paths of animals that shared sums tie together, in time that grows only in step with their number.
#
# Where survival depends on N, a change of one state changes a factor of every animal. But it changes each only a
# little. So a whole block of animals first moves under an approximate posterior, in which the nodes that depend on the
# sums are *held* at fixed values, and each animal's blanket is therefore small. One Metropolis-Hastings test then
# accepts or rejects the block:
#
#     chance = min(1, [posterior(new) / approximation(new)] / [posterior(old) / approximation(old)])
#
# This is the surrogate transition method (Liu 2001, section 9.4.3). It is exact on two conditions.
#
# 1. The approximation must not depend on the states that move. So the held values are computed with the block's states
#    replaced by their *reference* values, which are a draw from burn-in. All else keeps its present value.
# 2. The moves within the block must together be reversible. Each is, and a coin decides whether their list is run
#    forwards or backwards.
#
# A block of b among M animals changes N by about sqrt(b), and the log posterior then differs from the approximation by
# about sqrt(b / M). So the number of blocks that gives a good acceptance rate does not grow with M. Burn-in tunes it.


cpdef enum:
    FEWEST_BLOCKS = 4  # so that most of a held sum is as it is now, however far the chain has gone from the reference

cdef double BLOCK_ACCEPTANCE = 0.7  # the goal of the tuning; a block costs a few passes, whatever its size
cdef double SINGLE_STATE_SHARE = 0.125  # of the animals whose states also get a proposal each, to find new paths


@cython.final
cdef class TiedPaths(Update):
    cdef State state
    cdef Latent latent
    cdef PathMoves moves  # on the blanket of the approximation
    cdef Tape approximation, sums
    cdef const int32_t[::1] sources, destinations  # the held nodes, on the tape of the sums and on the approximation's
    cdef const int64_t[::1] members, path_start  # path k is members[path_start[k]:path_start[k + 1]]
    cdef double[::1] reference, before  # for each member; `before` is its value at the start of its block's move
    cdef double[::1] log_blocks  # a single number: the log of the mean number of blocks

    def __init__(self, Latent latent, PathMoves moves, Tape sums, plan, reference, before, log_blocks):
        self.state, self.latent, self.moves, self.sums = latent.state, latent, moves, sums
        self.approximation, self.members, self.path_start = moves.blanket.tape, moves.members, moves.path_start
        self.sources, self.destinations = plan.sources, plan.destinations
        self.reference, self.before, self.log_blocks = reference, before, log_blocks

    cdef void move(self, const Turn* turn) noexcept nogil:
        """Block k has every path whose number is k more than a multiple of the number of blocks.

        So each has its share of the animals that were caught, which usually stand first.
        """
        cdef Py_ssize_t paths = self.path_start.shape[0] - 1, block, i
        cdef Py_ssize_t blocks = min(<Py_ssize_t> (exp(self.log_blocks[0]) + uniform(self.state.rng)), paths)
        cdef double chances = 0
        if isnan(self.reference[0]) or uniform(self.state.rng) < turn.rate:
            for i in range(self.members.shape[0]):
                self.reference[i] = self.state.theta[self.members[i]]

        cdef double log_density = self.move_one_state(log_posterior(self.latent))
        for block in range(blocks):
            chances += self.move_block(block, blocks, turn.rate > 0, &log_density)
        self.log_blocks[0] += turn.rate * (BLOCK_ACCEPTANCE - chances / blocks)
        self.log_blocks[0] = fmin(fmax(self.log_blocks[0], log(FEWEST_BLOCKS)), log(paths))

    cdef double move_one_state(self, double log_density) noexcept nogil:
        """A Metropolis step on the posterior itself, so that no approximation can shut the chain out of any states.

        It takes the log posterior before the step, and returns that after it.
        """
        cdef Py_ssize_t j = self.members[<Py_ssize_t> (self.members.shape[0] * uniform(self.state.rng))]
        cdef double old = self.state.theta[j]
        self.state.theta[j] = self.moves.other_value(j)
        cdef double proposed = log_posterior(self.latent)
        if accept(self.state.rng, proposed - log_density):
            return proposed
        self.state.theta[j] = old
        return log_density

    cdef double move_block(
        self, Py_ssize_t block, Py_ssize_t blocks, bint learning, double* log_density
    ) noexcept nogil:
        """Returns the chance of acceptance. `log_density` is the log posterior, and is kept up to date."""
        self.copy_states(block, blocks)
        self.set_states(block, blocks, &self.reference[0])
        self.hold_sums()
        self.set_states(block, blocks, &self.before[0])

        self.moves.blanket.begin()
        cdef double old_approximation = self.approximation.total(True)
        if not old_approximation > -INFINITY:  # No move could come back here, so none may leave.
            return 0
        self.move_paths(block, blocks, learning)
        cdef double new_approximation = self.approximation.total(True)

        cdef double proposed = log_posterior(self.latent)
        cdef double log_ratio = (proposed - log_density[0]) - (new_approximation - old_approximation)
        if accept(self.state.rng, log_ratio):
            log_density[0] = proposed
        else:
            self.set_states(block, blocks, &self.before[0])
        return exp(fmin(log_ratio, 0)) if log_ratio > -INFINITY else 0

    cdef void hold_sums(self) noexcept nogil:
        """Give the approximation the values that the held nodes have at theta."""
        cdef Py_ssize_t i
        self.sums.forward()
        for i in range(self.sources.shape[0]):
            self.approximation.values[self.destinations[i]] = self.sums.values[self.sources[i]]

    cdef void move_paths(self, Py_ssize_t block, Py_ssize_t blocks, bint learning) noexcept nogil:
        """Each path gets up to three kinds of move, and the whole list is run forwards or backwards."""
        cdef Py_ssize_t place, k, count = (self.path_start.shape[0] - 2 - block) // blocks + 1
        cdef bint backwards = uniform(self.state.rng) < 0.5, singly
        for place in range(count):
            k = block + blocks * (count - 1 - place if backwards else place)
            singly = uniform(self.state.rng) < SINGLE_STATE_SHARE
            if backwards:
                if singly:
                    self.moves.change_states(k, True)
                self.moves.redraw(k, learning)
                self.moves.offer_stretch(k, learning)
            else:
                self.moves.offer_stretch(k, learning)
                self.moves.redraw(k, learning)
                if singly:
                    self.moves.change_states(k, False)

    cdef void copy_states(self, Py_ssize_t block, Py_ssize_t blocks) noexcept nogil:
        """From theta to `before`."""
        cdef Py_ssize_t i, k = block
        while k < self.path_start.shape[0] - 1:
            for i in range(self.path_start[k], self.path_start[k + 1]):
                self.before[i] = self.state.theta[self.members[i]]
            k += blocks

    cdef void set_states(self, Py_ssize_t block, Py_ssize_t blocks, const double* values) noexcept nogil:
        cdef Py_ssize_t i, k = block
        while k < self.path_start.shape[0] - 1:
            for i in range(self.path_start[k], self.path_start[k + 1]):
                self.state.theta[self.members[i]] = values[i]
            k += blocks
