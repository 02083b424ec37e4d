# Reported variables from theta. Done here so that a draw's value never depends on how many are computed with it.


def linear_map(
    const double[:, ::1] theta,
    const int32_t[:, ::1] index,
    const double[:, ::1] weight,
    const double[::1] offset,
    bint expit,
    double[:, ::1] out,
):
    cdef Py_ssize_t draw, c, i
    cdef double eta
    with nogil:
        for draw in range(theta.shape[0]):
            for c in range(offset.shape[0]):
                eta = offset[c]
                for i in range(index.shape[1]):
                    if weight[c, i]:
                        eta += weight[c, i] * theta[draw, index[c, i]]
                out[draw, c] = 1 / (1 + exp(-eta)) if expit else eta
