"""References for whole posteriors: draws from a program's prior, data from its model, and ranks of the truth."""

from dataclasses import replace

import numpy as np
import pytest
from enumeration import cell_values, entry_chances
from scipy import stats
from scipy.special import expit, logit, softmax

from gibbscr.engine import Engine, Likelihood
from gibbscr.engine.updates.gibbs import GibbsStep
from gibbscr.engine.updates.hamiltonian import BlockHamiltonian, Hamiltonian
from gibbscr.engine.updates.independence import Independence
from gibbscr.engine.updates.integrated import IntegratedEffects
from gibbscr.engine.updates.lines import Lines
from gibbscr.program import Density, Rows
from gibbscr.program.kinds import CellKind


def _log_gamma(rng, shape, size):
    return np.log(rng.gamma(shape + 1, size=size)) - rng.exponential(size=size) / shape


def _unbounded(rng, density, a, b, lower, upper, df, link, size):
    others = {
        Density.STUDENT_T: lambda: stats.t(df, a, b),
        Density.GAMMA: lambda: stats.gamma(a, scale=1 / b),
        Density.LOG_NORMAL: lambda: stats.lognorm(b, scale=np.exp(a)),
        Density.LOGISTIC: lambda: stats.logistic(a, b),
        Density.LAPLACE: lambda: stats.laplace(a, b),
        Density.SYMMETRIC_BETA: lambda: stats.beta(a, a, -1, 2),
    }
    if density in others:
        own = others[density]()
        return own.ppf(rng.uniform(own.cdf(lower), own.cdf(upper), size))
    if link != CellKind.LOGIT:
        chances = expit(_unbounded(rng, density, a, b, lower, upper, df, CellKind.LOGIT, size))
        return (stats.norm if link == CellKind.PROBIT else stats.gumbel_l).ppf(chances)
    if density == Density.UNIFORM:
        return rng.uniform(lower, upper, size)
    if density == Density.NORMAL:
        return stats.truncnorm.rvs((lower - a) / b, (upper - a) / b, a, b, size, random_state=rng)
    if density == Density.BETA:
        return _log_gamma(rng, a, size) - _log_gamma(rng, b, size)
    if density == Density.NORMAL_PROBABILITY:
        return logit(stats.truncnorm.rvs(-a / b, (1 - a) / b, a, b, size, random_state=rng))
    if density == Density.INVERSE_GAMMA:
        return np.sqrt(b / rng.gamma(a, size=size))
    return rng.normal(size=size)


def prior_draws(program, rng, size):
    """About `size` draws of theta: those outside a bound are dropped."""
    prior = program.parameters
    columns = zip(prior.density, prior.a, prior.b, prior.lower, prior.upper, prior.df, prior.link, strict=True)
    theta = np.stack([_unbounded(rng, *column, size) for column in columns], axis=1)
    effects = np.flatnonzero(prior.density == Density.EFFECT)
    for last in effects[(prior.partner[effects] >= 0) & (prior.partner[effects] < effects)]:
        ring = [prior.partner[last]]
        while ring[-1] != last:
            ring.append(prior.partner[ring[-1]])
        # A vine: each effect leans on the innovations of the earlier ones, the latest first.
        noise = theta[:, ring]
        for k, member in enumerate(ring):
            for j in reversed(range(k)):
                rho = theta[:, prior.correlation[last] + k * (k - 1) // 2 + j]
                theta[:, member] = rho * noise[:, j] + np.sqrt(1 - rho**2) * theta[:, member]
    theta[:, effects] *= theta[:, prior.sd[effects]]
    return theta[((prior.lower < theta) & (theta < prior.upper)).all(axis=1)]


def simulate(program, theta, rng, loss=0.0):
    """The program with new histories for the same animals (in CJS, from the same first captures), and the true z."""
    strata, rows, values = program.strata, program.rows, cell_values(program, theta)
    k = np.repeat(rows.stratum, rows.freq)
    animals, occasions = len(k), rows.y.shape[1]
    if program.family == "cjs":
        entry = np.repeat((rows.y > 0).argmax(axis=1), rows.freq)
    else:
        chances = np.array([entry_chances(program, values, g) for g in range(len(program.populations.psi))])
        entry = (rng.random(animals)[:, None] > chances.cumsum(axis=1)[strata.population[k]]).sum(axis=1)
    y, z = np.zeros((2, animals, occasions), np.uint8)
    alive, lost = np.zeros((2, animals), bool)
    recovered = np.full(animals, -1, np.int32)
    for t in range(occasions):
        alive |= entry == t
        z[:, t] = alive
        cell = np.where(y[:, t - 1] > 0, strata.p_after[k, t], strata.p[k, t]) if t else strata.p[k, t]
        y[:, t] = alive * rng.binomial(strata.effort[k, t], values[cell])
        if program.family == "cjs":
            y[entry == t, t] = 1
        lost |= (y[:, t] > 0) & (rng.random(animals) < loss)
        alive &= ~lost
        if t < occasions - 1:
            died = alive & (rng.random(animals) >= values[strata.phi[k, t]])
            recovered[died & y.any(axis=1) & (rng.random(animals) < values[strata.r[k, t]])] = t
            alive &= ~died
    order = np.argsort(~y.any(axis=1), kind="stable") if program.family == "js" else np.arange(animals)
    source = np.where(y[order].any(axis=1) | (program.family != "js"), np.arange(animals), -1).astype(np.int32)
    new = Rows(y[order], np.ones(animals, np.int64), k[order], lost[order].astype(np.uint8), recovered[order], source)
    return replace(program, rows=new), z


MOVES = {"gibbs": (1, 0, 0), "hamiltonian": (0, 1, 0), "independence": (0.25, 0, 4), "mixed": (0.25, 0.5, 1)}


def use_moves(chain, gibbs, hamiltonian, independence):
    """Set the rates of these three. The Gibbs step stays on if there are parameters that only it can move."""
    claimed = sum(len(update.claims) for update in chain.workspace.find(Hamiltonian))
    rates = {GibbsStep: max(gibbs, claimed < len(chain.theta)), Hamiltonian: hamiltonian, Independence: independence}
    rates[BlockHamiltonian] = rates[IntegratedEffects] = hamiltonian
    schedule, updates = chain.tuning.schedule, chain.tuning.updates
    schedule.use([rates.get(type(update), rate) for update, rate in zip(updates, schedule.rates, strict=True)])
    chain.kernel.start()


def run(program, seed, draws, latent=None, burnin=500, thin=1, moves=None, relaxation=None):
    """`moves` and `relaxation` overrule what burn-in has learnt."""
    chain = Engine(program, latent).chain(np.random.SeedSequence(seed), burnin, thin)
    chain.advance(burnin)
    if moves is not None:
        use_moves(chain, *MOVES[moves])
    if relaxation is not None:
        for lines in chain.workspace.find(Lines):
            lines.tuning["relaxation"] = relaxation
    return chain.advance(draws * thin)


def quick_then_slow(names, *quick):
    """Parameters for a test, of which only the `quick` ones run in the default suite."""
    assert set(quick) <= set(names)
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in names]


def mean_and_error(draws, batches=40):
    """By batch means."""
    means = draws[: len(draws) // batches * batches].reshape(batches, -1, *draws.shape[1:]).mean(axis=1)
    return means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(batches)


def importance_sample(program, seed, effective):
    """Draws of the stored parameters from the prior, with the weights that make them a posterior."""
    rng, likelihood = np.random.default_rng(seed), Likelihood(program)
    points, log = np.empty((0, len(program.stored))), np.empty(0)
    for _ in range(40):
        theta = prior_draws(program, rng, 20_000)
        points, log = np.vstack([points, theta[:, program.stored]]), np.append(log, likelihood.total(theta))
        points, log = points[log > log.max() - 16], log[log > log.max() - 16]
        weights = softmax(log)
        if 1 / (weights**2).sum() > effective:
            return points, weights
    raise AssertionError("too few effective draws for a reference")


def distance(draws, points, weights):
    """The largest z score, over parameters, of the share of draws below three quantiles of a weighted reference."""
    scores = []
    for j in range(points.shape[1]):
        for cut in np.quantile(points[:, j], [0.1, 0.5, 0.9], weights=weights, method="inverted_cdf"):
            below = points[:, j] <= cut
            share = weights @ below
            mean, error = mean_and_error(draws[:, j] <= cut)
            scores.append(abs(mean - share) / np.hypot(error, np.linalg.norm(weights * (below - share))))
    return max(scores)


def ranks(
    program, seed, replicates, latent=None, thin=10, draws=99, loss=0.0, moves=None, fitted=lambda program: program
):
    """Simulation-based calibration (Talts et al. 2018): where the truth falls among the draws, scaled to (0, 1).

    The quantities are the stored parameters, the deviance and, in Jolly-Seber, each N.
    """
    rng, found = np.random.default_rng(seed), []
    for replicate, theta in enumerate(prior_draws(program, rng, 4 * replicates)[:replicates]):
        study, z = simulate(program, theta, rng, loss)
        result = run(fitted(study), [seed, replicate], draws, latent, burnin=30 * thin, thin=thin, moves=moves)
        truth = [theta[program.stored], [-2 * Likelihood(study).total(theta)]]
        sample = [result["theta"], result["deviance"][:, None]]
        if program.family == "js":
            truth.append(z.sum(axis=0)[: len(program.times)])
            sample.append(result.get("N.total", result["N"]))
        truth, sample = np.concatenate(truth), np.concatenate(sample, axis=1)
        tied = np.isclose(sample, truth, rtol=1e-12, atol=1e-12)
        below = ((sample < truth) & ~tied).sum(axis=0)
        found.append((below + rng.random(len(truth)) * (tied.sum(axis=0) + 1)) / (draws + 1))
    return np.array(found)


def uniformity(found):
    """The smallest P value over quantities, times their number: of a shift of the ranks, or of a wrong spread."""
    tests = [stats.kstest(column, "uniform").pvalue for column in np.hstack([found, np.abs(2 * found - 1)]).T]
    return min(tests) * len(tests)
