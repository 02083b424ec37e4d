# cython: boundscheck=True, wraparound=True
"""The passes over a graph of expressions that compiling a model repeats most often.

In NumPy, such a pass costs several calls for each layer, and several temporary arrays for each node. Here it visits
each node once. A node's arguments always have lower numbers than the node, so rising order is an order of evaluation.

Unlike the sampler's kernels, this module checks its indices, since the time that this takes hardly matters.
"""

cimport cython
from libc.math cimport NAN, fabs, floor, frexp, isfinite, ldexp
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

import numpy as np

cdef enum:  # these are the numbers of gibbscr.program.circuit.Op, which never change
    CONSTANT = 0
    THETA = 1
    LAST_LEAF = 6
    MULTIPLY = 9
    ADD = 10
    SUBTRACT = 11
    DIVIDE = 12
    POWER = 13

cdef enum:  # the nodes of these two constants
    ZERO = 0
    ONE = 1

include "graphs/table.pxi"
include "graphs/passes.pxi"
include "graphs/fingerprints.pxi"
