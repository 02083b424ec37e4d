"""The rules that give each unknown its updates. Each sees what those before it have left; see `Plan`."""

from gibbscr.engine.updates.conjugate import conjugate_draws
from gibbscr.engine.updates.count_steps import steps_of_counts
from gibbscr.engine.updates.exchanges import exchanges_among_tied_counts
from gibbscr.engine.updates.hamiltonian import hamiltonian_moves
from gibbscr.engine.updates.independence import independence_moves, jumps_between_modes
from gibbscr.engine.updates.individuals import moves_of_individuals
from gibbscr.engine.updates.integrated import integrated_effects
from gibbscr.engine.updates.jumps import jumps_between_alternatives
from gibbscr.engine.updates.lines import steps_along_lines
from gibbscr.engine.updates.narrow_parts import slices_in_narrow_parts
from gibbscr.engine.updates.plan import Rule
from gibbscr.engine.updates.relaxed import relaxed_moves
from gibbscr.engine.updates.single_site import single_site_updates
from gibbscr.engine.updates.univariate import moves_of_one_logit
from gibbscr.engine.updates.variances import variance_draws

RULES: tuple[Rule, ...] = (
    # The Gibbs step, for parameters that reach the likelihood only through counts of successes and failures.
    conjugate_draws,
    steps_along_lines,
    variance_draws,
    moves_of_one_logit,
    # Each animal's place, which no trajectory serves well.
    moves_of_individuals,
    # Collapsed moves of all other continuous parameters together.
    hamiltonian_moves,
    independence_moves,
    jumps_between_modes,
    integrated_effects,
    slices_in_narrow_parts,
    # Moves of discrete parameters that could not get far alone.
    jumps_between_alternatives,
    exchanges_among_tied_counts,
    relaxed_moves,
    steps_of_counts,
    # Whatever is left. This rule stays last.
    single_site_updates,
)
