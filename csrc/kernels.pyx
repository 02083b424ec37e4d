"""The compiled sampler. It is one module, so that the C compiler can inline across its parts.

Nothing here checks its input: gibbscr.engine builds every array from a checked program.
"""

include "core/random.pxi"
include "core/binomial.pxi"
include "core/cells.pxi"
include "core/batches.pxi"
include "core/priors.pxi"
include "core/state.pxi"
include "core/lanes.pxi"
include "core/slice.pxi"

# The two interfaces.
include "latent/interface.pxi"
include "updates/update.pxi"

# The latent step: given the probabilities, draw z and w, and count successes and failures.
include "latent/spell/spells.pxi"
include "latent/spell/likelihood.pxi"
include "latent/spell/tally.pxi"
include "latent/spell/counts.pxi"
include "latent/spell/individual.pxi"
include "latent/spell/single_site.pxi"
include "latent/spell/vectorised.pxi"

# The same for any latent structure, as an arithmetic circuit.
include "latent/circuit/special.pxi"
include "latent/circuit/operations.pxi"
include "latent/circuit/tape.pxi"
include "latent/circuit/transitions.pxi"
include "latent/circuit/counts.pxi"
include "latent/circuit/count_layers.pxi"
include "latent/circuit/tabled.pxi"
include "latent/circuit/drawing.pxi"
include "core/blanket.pxi"
include "latent/circuit/repair.pxi"
include "latent/circuit/batches.pxi"
include "latent/circuit/circuit.pxi"

# The same for the activity centres of a spatial model.
include "latent/spatial/tiles.pxi"
include "latent/spatial/surfaces.pxi"
include "latent/spatial/recent.pxi"
include "latent/spatial/records.pxi"
include "latent/spatial/centres.pxi"
include "latent/spatial/gradient.pxi"
include "latent/spatial/draws.pxi"

# An approximate likelihood without the individual effects, which only shapes proposals.
include "latent/quadrature.pxi"

# The parameter step: given those counts, update the regressions.
include "updates/interweaving.pxi"
include "updates/conjugate.pxi"
include "updates/lines.pxi"
include "updates/variances.pxi"

# Collapsed moves, with the latent states summed out.
include "updates/univariate.pxi"
include "updates/logits.pxi"
include "updates/effects.pxi"
include "updates/posterior.pxi"
include "updates/optimiser.pxi"
include "updates/hamiltonian.pxi"
include "updates/independence.pxi"
include "updates/count_steps.pxi"
include "updates/rounding.pxi"
include "updates/centred.pxi"
include "updates/integrated.pxi"
include "updates/relaxed.pxi"
include "updates/jumps.pxi"
include "updates/exchanges.pxi"

# The plain sampler, and the moves that make up for its short steps.
include "updates/single_site.pxi"
include "updates/paths.pxi"
include "updates/tied_paths.pxi"
include "updates/individuals.pxi"
include "updates/evolution.pxi"

include "sweep.pxi"
include "core/linear.pxi"
include "core/diagnostics.pxi"
