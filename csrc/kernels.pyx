"""The compiled sampler. It is one module, so that the C compiler can inline across its parts.

Nothing here checks its input: gibbscr.engine builds every array from a checked program.
"""

include "random.pxi"
include "binomial.pxi"
include "cells.pxi"
include "batches.pxi"
include "priors.pxi"
include "state.pxi"
include "likelihood.pxi"

# The latent step: given the probabilities, draw z and w, and count successes and failures.
include "tally.pxi"
include "counts.pxi"
include "individual.pxi"
include "single_site.pxi"

# The parameter step: given those counts, update the regressions.
include "slice.pxi"
include "carrying.pxi"
include "conjugate.pxi"
include "lines.pxi"
include "variances.pxi"

# Steps with the latent states summed out.
include "summed_out.pxi"
include "mixture.pxi"
include "jumps.pxi"
include "leaps.pxi"

include "sweep.pxi"
include "linear.pxi"
