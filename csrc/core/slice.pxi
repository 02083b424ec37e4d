# Slice sampling by stepping out and shrinking (Neal 2003), for any one-dimensional density.


cdef enum:
    MOST_WIDTHS = 32  # that stepping out may span, which bounds its cost where the density is flat
    MOST_SHRINKS = 200  # each shrinks the interval by a random share, so this is far beyond double precision


cdef class Sliceable:
    cdef double place(self, double step) noexcept nogil:
        """Move to `step` from where the update began, and return the log density there."""
        return -INFINITY


cdef void slice_step(Sliceable target, bitgen_t* rng, double log_density, double width) noexcept nogil:
    """Leave the target at a new point. `log_density` is that at step 0."""
    cdef double level = log_density + log_uniform(rng), step
    cdef double left = -width * uniform(rng), right = left + width
    cdef int to_left = <int> (MOST_WIDTHS * uniform(rng)), to_right = MOST_WIDTHS - 1 - to_left
    while to_left and target.place(left) > level:
        left -= width
        to_left -= 1
    while to_right and target.place(right) > level:
        right += width
        to_right -= 1
    # The interval closes on step 0, which is in the slice unless rounding has eaten the gap to the level.
    for _ in range(MOST_SHRINKS):
        step = left + (right - left) * uniform(rng)
        if target.place(step) > level:
            return
        if step < 0:
            left = step
        else:
            right = step
    target.place(0)
