"""Groups that share no parameter are moved block by block, each on its own share of the likelihood."""

import numpy as np
import pandas as pd
import pytest
from circuits import assert_mean

import gibbscr as cr
from gibbscr.engine import Engine, Likelihood
from gibbscr.engine.updates.hamiltonian import Hamiltonian
from gibbscr.engine.updates.independence import Independence
from gibbscr.program.separation import Separation

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")

GROUPS = 6
SITES = np.random.default_rng(1).integers(2, 12, (GROUPS, 4))  # with 0 to 3 detections in three visits


def occupancy():
    rows = [("1" * k + "0" * (3 - k), f"s{g}") for (g, k), count in np.ndenumerate(SITES) for _ in range(count)]
    data = cr.read(pd.DataFrame(rows, columns=["ch", "species"]), zeros="keep")
    return cr.Occupancy(psi="~ species", p="~ species").compile(data)


def occupancy_code(p="p[g]"):
    code = f"""model {{ for (g in 1:{GROUPS}) {{ psi[g] ~ dunif(0, 1)  p[g] ~ dunif(0, 1) }}
        for (i in 1:n) {{ z[i] ~ dbern(psi[of[i]])  y[i] ~ dbin(z[i] * {p.replace("g", "of[i]")}, 3) }}
        mean.psi <- mean(psi[]) }}"""
    group, y = np.repeat(list(np.ndindex(SITES.shape)), SITES.ravel(), axis=0).T
    return cr.BUGS(code).compile({"of": group + 1, "y": y, "n": len(y)}, ["psi", "p", "mean.psi"])


def blocks_of(engine):
    return [update.block for update in engine.plan.find(Hamiltonian) if update.block]


@pytest.mark.parametrize("kind", [Hamiltonian, Independence])
@pytest.mark.parametrize("program", [occupancy, occupancy_code])
def test_blocks_keep_the_posterior(program, kind):
    engine = Engine(program())
    assert len(blocks_of(engine)) == 2
    chain = engine.chain(np.random.SeedSequence(1), 300, 1)
    chain.advance(300)
    chain.tuning.schedule.use([2.0 * isinstance(update, kind) for update in chain.tuning.updates])
    draws = chain.advance(6000)

    psi, p = np.meshgrid(*[(np.arange(200) + 0.5) / 200] * 2, indexing="ij")
    chances = np.array([psi * p**k * (1 - p) ** (3 - k) + (k == 0) * (1 - psi) for k in range(4)])
    for group, counts in enumerate(SITES):
        weights = np.exp(np.tensordot(counts, np.log(chances), 1))
        assert_mean(draws["psi"][:, group], np.average(psi, weights=weights))
        assert_mean(draws["p"][:, group], np.average(p, weights=weights))


def test_blocks_resume_exactly():
    engine, seed = Engine(occupancy()), np.random.SeedSequence(2)
    whole, first = engine.chain(seed, 200, 1), engine.chain(seed, 200, 1)
    first.advance(77)
    second = engine.chain(seed, 200, 1, start=False)
    second.restore(first.checkpoint())
    np.testing.assert_array_equal(second.advance(173)["psi"], whole.advance(250)["psi"])


def test_one_shared_parameter_joins_all():
    assert not blocks_of(Engine(occupancy_code(p="p[g] * p[1]")))


@pytest.mark.parametrize(
    ("model", "components"),
    [
        (cr.CJS(phi="~ 0 + g:time", p="~ 0 + g"), 3),
        (cr.CJS(phi="~ 0 + g + g:x", p="~ 0 + g + g:trap"), 3),
        (cr.JS(phi="~ 0 + g", p="~ 0 + g + g:Time", entry="~ 0 + g:time", augment=40), 3),
        (cr.Closed(p="~ 0 + g:time", augment=40), 3),
        (cr.Pradel(phi="~ 0 + g", p="~ 0 + g", recruitment="~ 0 + g"), 3),
        (cr.CJS(phi="~ 0 + g + (1|g:time)", p="~ 0 + g"), 1),
        (cr.CJS(phi="~ 0 + g", p="~ 1"), 1),
    ],
)
def test_the_parts_add_up_to_the_whole_likelihood(model, components):
    rng = np.random.default_rng(3)
    histories = [f"{number:05b}" for number in rng.integers(1, 32, 150)]
    table = pd.DataFrame({"ch": histories, "g": rng.choice(list("abc"), 150), "x": rng.normal(size=150)})
    program = model.compile(cr.read(table))
    separation = Separation(program)
    found = np.unique(separation.components)
    assert len(found) == components

    thetas = rng.uniform(0.1, 0.6, (2, program.size))
    parts = [Likelihood(separation.part(separation.components == k)).total(thetas) for k in found]
    assert np.diff(sum(parts)) == pytest.approx(np.diff(Likelihood(program).total(thetas)))
