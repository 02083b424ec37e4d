from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbscr.engine.adaptation.schedule import Schedule
from gibbscr.engine.latent.circuit.batches import Batches as RootBatches
from gibbscr.engine.latent.circuit.blanket import BlanketMemory, BlanketPlan
from gibbscr.engine.latent.circuit.layout import Layout
from gibbscr.engine.latent.circuit.report import PathPlan
from gibbscr.engine.latent.circuit.shared_sums import SharedSums
from gibbscr.engine.latent.spatial.plan import SpatialMemory, SpatialPlan
from gibbscr.engine.latent.spell import SpellChain, SpellModel
from gibbscr.engine.latent.spell.batches import Batches
from gibbscr.engine.latent.spell.census import CensusDraws, LifeDraws
from gibbscr.engine.memory import Memory
from gibbscr.engine.tables import Tables
from gibbscr.engine.updates import lines, univariate, variances
from gibbscr.engine.updates.coordinates import Coordinates
from gibbscr.engine.updates.metric import Metric

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int32]
_Indices = NDArray[np.integer[Any]]
_Structs = NDArray[Any]

UNBOUNDED: int
ABOVE: int
BELOW: int
BETWEEN: int
SQUARE: int
BY_CLASS: int
LOGIT: int
HAMILTONIAN_SCRATCH: int
POSTERIOR_SCRATCH: int
MOST_STEPS: int
LIGHT_THINNING: int

MOST_IN_CHAIN: int

def count_chain_log_likelihoods(arguments: _Floats, out: _Floats) -> None: ...

class State:
    counts_too_large: int
    def __init__(self, tables: Tables, memory: Memory, generator: np.random.BitGenerator) -> None: ...
    def follow_eta(self) -> None: ...

class Latent: ...

class Spells(Latent):
    def __init__(self, state: State, model: SpellModel, chain: SpellChain) -> None: ...
    def record_in(self, census: CensusDraws, lives: LifeDraws) -> None: ...
    def show_tables(self, k: int) -> None: ...
    def draw_animal(self, i: int) -> None: ...
    def draw_site(self, i: int, t: int) -> None: ...
    def flip_chance(self, i: int, t: int) -> float: ...
    def path_log_chance(self, i: int, entry: int, exit: int, w: bool) -> float: ...
    def tally(self) -> None: ...

TILE_SIDE: int
NO_TABLE: int
CURVE_BYTES: int
POWERS_OF_A_BLOCK: int

class Centres(Latent):
    def __init__(self, state: State, plan: SpatialPlan, memory: SpatialMemory) -> None: ...
    def keep_in(self, sizes: _Floats, points: _Indices) -> None: ...
    def numbers(self, detected: _Floats, missed: _Floats, chances: _Floats) -> float: ...
    def add_population(self, index: int, expected: _Floats, missed: _Floats) -> None: ...
    def add_centre(self, animal: int, total: _Floats, touched: _Indices) -> None: ...

BATCH_SIZE: int
PARTIAL_SUMS: int

class LaneCells:
    def __init__(
        self,
        state: State,
        plan: object,
        values: _Floats,
        factors: _Floats,
        by_scalar: _Floats,
        gathered: _Floats,
        by_gathered: _Floats,
    ) -> None: ...

STEP_CODES: tuple[int, int, int]

class StepKind(IntEnum):
    TRANSITION = ...
    ENTRY = ...
    RELEASES = ...
    SUCCESSES = ...
    FAILURES = ...
    TRIALS = ...

class Vectorised:
    def __init__(
        self, cells: LaneCells, plan: Batches, slots: _Floats, adjoints: _Floats, chances: _Floats
    ) -> None: ...

Operation: type[IntEnum]
MOST_ENUMERATED: int
DETECTORS_PER_TILE: int
FROM_PRIOR: int
FROM_FIT: int
RANDOM_WALK: int
BLOCK_PROPOSALS: int
BY_LAYER: int
EVOLUTION_PROPOSALS: int

class Tape:
    def __init__(
        self, state: State, layout: Layout, values: _Floats, exponents: _Floats, adjoints: _Floats
    ) -> None: ...
    def evaluate(self) -> tuple[float, _Floats]: ...

class Paths:
    def __init__(self, tape: Tape, plan: PathPlan, stack: _Ints) -> None: ...

class Blanket:
    def __init__(self, tape: Tape, plan: BlanketPlan, memory: BlanketMemory) -> None: ...
    def begin(self) -> None: ...
    def set(self, j: int, value: float) -> None: ...
    def log_ratio(self) -> float: ...
    def save(self) -> None: ...
    def restore(self) -> None: ...

class SingleSite(Update):
    def __init__(self, blanket: Blanket, sites: _Structs, learnt: _Structs) -> None: ...
    def sweep(self, sweeps: int, backwards: bool, rate: float) -> None: ...

TALLIED_PATHS: int

class PathMoves(Update):
    def __init__(self, blanket: Blanket, members: _Indices, path_start: _Indices, tallies: _Structs) -> None: ...

FEWEST_BLOCKS: int

class TiedPaths(Update):
    def __init__(
        self,
        latent: Latent,
        moves: PathMoves,
        sums: Tape,
        plan: SharedSums,
        reference: _Floats,
        before: _Floats,
        log_blocks: _Floats,
    ) -> None: ...

class IndividualMoves(Update):
    def __init__(
        self, blanket: Blanket, members: Any, block_start: _Indices, neighbours: _Ints, fits: Any, tunings: Any
    ) -> None: ...

class Repair:
    def __init__(self, blanket: Blanket, discrete: NDArray[np.uint8]) -> None: ...
    def mend(self, nodes: _Ints, attempts: int, reach: float) -> None: ...

class DifferentialEvolution(Update):
    def __init__(
        self,
        latent: Latent,
        members: _Ints,
        discrete: NDArray[np.uint8],
        means: _Floats,
        sums: _Floats,
        origin: _Floats,
        tuning: _Structs,
    ) -> None: ...

ROW_ROOT: int

class Batched:
    def __init__(self, tape: Tape, plan: RootBatches, cells: LaneCells, values: _Floats, adjoints: _Floats) -> None: ...

class Quadrature(Latent):
    def __init__(
        self,
        cells: LaneCells,
        plan: object,
        values: _Floats,
        adjoints: _Floats,
        log_factors: _Floats,
        by_log_factors: _Floats,
    ) -> None: ...

class CircuitLatent(Latent):
    def __init__(
        self,
        tape: Tape,
        batches: Batched | None,
        animals: _Structs,
        scratch: _Floats,
        totals: _Floats,
    ) -> None: ...
    def set_report(self, report: Tape, paths: Paths | None, numbers: _Ints, states: _Ints, counted: bool) -> None: ...
    def set_unmarked(self, unmarked: Latent) -> None: ...
    def set_units(self, whole: Tape, row_shares: _Structs, term_shares: _Structs, units: int) -> None: ...
    def reserve(self, numbers: _Floats, states: NDArray[np.int8]) -> None: ...
    def draw_and_record(self, draw: int) -> None: ...

class Update: ...

class GibbsStep(Update):
    def __init__(self, parts: Sequence[Update]) -> None: ...

class PythonUpdate(Update):
    def __init__(self, function: Callable[[float], None], failures: list[BaseException]) -> None: ...

class Conjugate(Update):
    def __init__(self, state: State, targets: _Indices) -> None: ...
    def shapes(self, k: int) -> tuple[float, float]: ...
    def draw_one(self, k: int) -> None: ...

class Lines(Update):
    def __init__(self, state: State, plan: lines.Lines, tuning: _Structs, origin: _Floats) -> None: ...
    def draw_one(self, k: int) -> None: ...
    def profile(self, k: int, steps: _Floats, out: _Floats) -> None: ...

class Variances(Update):
    def __init__(self, state: State, plan: variances.Variances, standardised: _Structs, touched: _Indices) -> None: ...
    def draw_one(self, k: int) -> None: ...
    def profile(self, k: int, steps: _Floats, out: _Floats) -> None: ...

class Univariate(Update):
    def __init__(
        self, latent: Latent, plan: univariate.Univariate, periods: _Indices, followers_before: _Floats
    ) -> None: ...

class Effects:
    def __init__(
        self, state: State, plan: object, fitted: _Floats, anchor: _Floats, scratch: _Floats, sums: _Floats
    ) -> None: ...

class Posterior:
    def __init__(self, latent: Latent, plan: Coordinates, fitted: _Floats, scratch: _Floats) -> None: ...
    def set_shear(self, shear: _Floats, unsheared: _Floats) -> None: ...
    def locate(self, u: _Floats, gradient: _Floats) -> float: ...
    def place(self, u: _Floats, gradient: _Floats) -> float: ...

class Hamiltonian(Update):
    def __init__(
        self, posterior: Posterior, metric: Metric, acceptance_goal: float, scratch: _Floats, acceptance: _Structs
    ) -> None: ...

class CentredDraws(Update):
    def __init__(self, parts: list[Update]) -> None: ...

class AfterCentredDraws(Update):
    def __init__(self, latent: Latent, centred: Update, hamiltonian: Update, between: _Floats) -> None: ...

class Integrated(Update):
    def __init__(
        self,
        latent: Latent,
        quadrature: Quadrature,
        transition: Update,
        centred: Update | None,
        update: object,
        last_theta: _Floats,
        acceptance: _Structs,
    ) -> None: ...

class CountSteps(Update):
    def __init__(self, blanket: Blanket, directions: _Structs, strides: _Structs) -> None: ...

SOFT_WALL_SD: float
LOWER_LIMIT: int
UPPER_LIMIT: int
REST_OF_TOTAL: int

class Rounding:
    def __init__(self, plan: object, errors: _Floats) -> None: ...
    def round_into(self, fractions: _Floats, whole: _Floats) -> bool: ...

class Relaxed(Update):
    def __init__(
        self, exact: Latent, smooth: Latent, inner: Update, rounding: Rounding, scratch: _Floats, tuning: _Structs
    ) -> None: ...

class Independence(Update):
    def __init__(
        self,
        posterior: Posterior,
        weights: _Floats,
        centres: _Floats,
        factors: _Floats,
        scratch: _Floats,
        acceptance: _Structs,
    ) -> None: ...

class Jumps(Update):
    def __init__(self, posterior: Posterior, plan: object, scratch: _Floats) -> None: ...

class Exchanges(Update):
    def __init__(self, latent: Latent, directions: _Structs, steps: _Structs, tries: int) -> None: ...

class InBlock(Update):
    def __init__(self, update: Update, theta: _Floats, block_theta: _Floats, members: _Indices) -> None: ...

class Sweeper:
    sweeps: int
    def __init__(
        self,
        latent: Latent,
        updates: Sequence[Update],
        schedule: Schedule,
        acceptance: _Structs,
        recorded: _Ints,
        reports_states: bool,
        thin: int,
    ) -> None: ...
    def start(self) -> float: ...
    def cancel(self) -> None: ...
    def burn(self, sweeps: int, rate: float) -> None: ...
    def run(self, wait: int, thin: int, theta: _Floats, statistics: _Structs) -> None: ...
    def draw_latent(self) -> None: ...

def slopes_in_log_cells(tape: Tape, gradient: _Floats, slopes: _Floats) -> bool: ...
def logs_of_roots(tape: Tape, logs: _Floats) -> None: ...
def expect_counts(latent: Latent, gradient: _Floats) -> float: ...
def log_posterior(latent: Latent) -> float: ...
def climb(
    posterior: Posterior, u: _Floats, variance: _Floats, iterations: int, tolerance: float
) -> tuple[float, bool]: ...
def log_likelihoods(latent: Latent, thetas: _Floats, out: _Floats, gradients: _Floats | None = None) -> None: ...
def row_log_likelihoods(latent: Latent, thetas: _Floats, out: _Floats) -> None: ...
def linear_map(theta: _Floats, index: _Ints, weight: _Floats, offset: _Floats, expit: bool, out: _Floats) -> None: ...
def normal_scores(
    values: _Floats, order: _Indices, table: _Floats, ordered: _Floats, bulk: _Floats, folded: _Floats
) -> None: ...
def centre_chains(draws: _Floats, means: _Floats, variances: _Floats) -> None: ...
def autocorrelation_times(
    centred: _Floats, within: _Floats, pooled: _Floats, products: _Floats, most_lags: int, times: _Floats
) -> None: ...
