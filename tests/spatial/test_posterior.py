"""Whole posteriors: by quadrature, by calibration, and against JAGS with the centres and the unseen animals drawn."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from calibration import uniformity
from jags_runs import disagreements, run_jags, with_error
from scipy.special import softmax
from spatial_studies import detect, hazard, lattice, read

import gibbscr as cr

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")

XY, CELLS, AREA, OCCASIONS = lattice(3, 3, 50, 70), lattice(9, 9, 30), 0.09, 4
EFFORT = np.random.default_rng(0).choice([0, 0.5, 1, 1, 2], (OCCASIONS, len(XY)))
DISTANCES = np.hypot(*(CELLS[:, None] - XY).transpose(2, 0, 1))
CASES = {  # the detector, the curve, and whether sigma differs by a sex that is sometimes unknown
    "counts": ("count", "HHN", False),
    "unknown sex": ("proximity", "HN", True),
    "hazard rate": ("proximity", "HR", False),
    "traps": ("multi", "EX", True),
}
RANGES = {"D": (1, 6), "intercept": (0.2, 0.8), "sigma": (20, 50), "z": (2, 8), "pmix": (0, 1)}


def intercept_of(curve):
    return "lambda0" if curve == "HHN" else "g0"


def model_of(case, density=RANGES["D"]):
    _, curve, by_sex = CASES[case]
    ranges = {"D": density, intercept_of(curve): RANGES["intercept"], "sigma": RANGES["sigma"]}
    ranges |= {"z": RANGES["z"]} if curve == "HR" else {}
    priors = {name: f"uniform{ends}" for name, ends in ranges.items()}
    return cr.Spatial(curve=curve, sigma="~ sex" if by_sex else "~ 1", priors=priors)


def study(case, rng, density=None):
    """Parameters from the prior, and a study with uneven effort that comes from them."""
    detector, curve, by_sex = CASES[case]
    truth = {name: rng.uniform(*RANGES[name], 2 if name == "sigma" else None) for name in RANGES}
    truth["D"] = density or truth["D"]
    animals = rng.poisson(truth["D"] * AREA * len(CELLS))
    male = 1 * (rng.random(animals) < truth["pmix"]) * by_sex
    distances = DISTANCES[rng.integers(len(CELLS), size=animals)]
    rates = hazard(curve, distances, truth["intercept"], truth["sigma"][male, None], truth["z"])
    y = np.stack([detect(rng, detector, used * rates) for used in EFFORT], axis=1)
    sex = np.where(rng.random(animals) < 0.3, "", np.array(["f", "m"])[male])
    lines = [("1", f"a{i}", k + 1, f"T{j}", sex[i]) for i, k, j in np.argwhere(y) for _ in range(y[i, k, j])]
    detections = pd.DataFrame(lines, columns=["session", "animal", "occasion", "detector", "sex"])
    traps = pd.DataFrame({"detector": [f"T{j}" for j in range(len(XY))], "x": XY[:, 0], "y": XY[:, 1]})
    traps = traps.assign(**{f"effort{k + 1}": row for k, row in enumerate(EFFORT)})
    labelled = {"D": truth["D"], intercept_of(curve): truth["intercept"]} | ({"z": truth["z"]} if curve == "HR" else {})
    if by_sex:
        labelled |= {"sigma[f]": truth["sigma"][0], "sigma[m]": truth["sigma"][1], "pmix[m]": truth["pmix"]}
        labelled |= {"N[m]": male.sum(), "N.total": animals}
    else:
        labelled |= {"sigma": truth["sigma"][0], "N": animals}
    seen = y.any(axis=(1, 2))
    return (detections, traps, pd.DataFrame(CELLS, columns=["x", "y"]), detector), labelled, y[seen], sex[seen]


def test_counts_by_quadrature():
    tables, _, y, _ = study("counts", np.random.default_rng(1), density=4)
    axes = [np.linspace(*RANGES[name], 81)[1::2] for name in ("D", "intercept", "sigma")]
    rates = axes[1][:, None, None, None] * hazard("HHN", DISTANCES, 1, axes[2][:, None, None])
    missed = np.exp(-rates @ EFFORT.sum(axis=0))
    each = np.log((missed[..., None] * np.exp(np.log(rates) @ y.sum(axis=1).T)).sum(axis=2)).sum(axis=2)
    density = axes[0][:, None, None]
    weights = softmax(len(y) * np.log(density) + each - density * AREA * (1 - missed).sum(axis=2))
    exact = dict(zip(("D", "lambda0", "sigma"), np.meshgrid(*axes, indexing="ij"), strict=True))
    exact["N"] = len(y) + density * AREA * missed.sum(axis=2)
    fit = cr.sample(model_of("counts"), read(*tables), chains=1, draws=6000, seed=1, progress=False)
    for name, values in exact.items():
        mean, error = with_error(fit[name])
        assert mean == pytest.approx((weights * values).sum(), abs=4 * error), name


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_calibration(case):
    """Leaving a study out for what its data show does not upset the ranks."""
    rng, found = np.random.default_rng(2), []
    while len(found) < 120:
        tables, truth, y, sex = study(case, rng)
        if len(y) < 3 or (y.any(axis=1).sum(axis=1) < 2).all() or (CASES[case][2] and {"f", "m"} - set(sex)):
            continue
        settings = {"chains": 1, "burnin": 200, "draws": 99, "thin": 4, "seed": len(found), "progress": False}
        fit = cr.sample(model_of(case), read(*tables), **settings)
        below, tied = (np.array([test(fit[k], truth[k]).sum() for k in truth]) for test in (np.less, np.equal))
        found.append((below + rng.random(len(truth)) * (tied + 1)) / 100)
    assert uniformity(np.array(found)) > 0.001


SHAPES = {
    "HHN": "top * exp(-pow(d[i, j] / scale[i], 2) / 2)",
    "HN": "-log(1 - top * exp(-pow(d[i, j] / scale[i], 2) / 2))",
    "EX": "-log(1 - top * exp(-d[i, j] / scale[i]))",
    "HR": "-log(1 - top * (1 - exp(-pow(d[i, j] / scale[i], -z))))",
}
DETECTIONS = {
    "count": "for (j in 1:9) { y[i, k, j] ~ dpois(effort[k, j] * h[i, j]) }",
    "proximity": "for (j in 1:9) { y[i, k, j] ~ dbern(1 - exp(-effort[k, j] * h[i, j])) }",
    "multi": """H[i, k] <- inprod(effort[k, ], h[i, ])
        chance[i, k, 1:9] <- effort[k, ] * h[i, ] * (1 - exp(-H[i, k])) / max(H[i, k], 1.0E-100)
        chance[i, k, 10] <- exp(-H[i, k])
        y[i, k] ~ dcat(chance[i, k, ])""",
}
AUGMENTED = """model {
    psi ~ dunif(0, 1)  pmix ~ dunif(0, 1)  top ~ dunif(0.2, 0.8)  z ~ dunif(2, 8)
    for (g in 1:2) { sigma[g] ~ dunif(20, 50) }
    for (i in 1:M) {
        w[i] ~ dbern(psi)  male[i] ~ dbern(pmix)  u[i] ~ dunif(0, 9)  v[i] ~ dunif(0, 9)
        scale[i] <- sigma[1 + by.sex * male[i]]
        for (j in 1:9) {
            d[i, j] <- max(sqrt(pow(30 * trunc(u[i]) - xy[j, 1], 2) + pow(30 * trunc(v[i]) - xy[j, 2], 2)), 1.0E-9)
            h[i, j] <- w[i] * (SHAPE)
        }
        for (k in 1:4) { DETECTIONS }
    }
    N <- sum(w)  males <- inprod(w, male)
}"""


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_against_data_augmentation_in_jags(case, jags, tmp_path):
    """A flat prior on D and one on psi both make N uniform."""
    (detector, curve, by_sex), rows = CASES[case], 70
    tables, _, y, sex = study(case, np.random.default_rng(3), density=3)
    fit = cr.sample(model_of(case, density=(0, 100)), read(*tables), draws=5000, seed=1, progress=False)
    y = np.concatenate([y, np.zeros((rows - len(y), *y.shape[1:]), int)])
    male = np.append(np.where((sex == "") | (not by_sex), np.nan, sex == "m"), np.full(rows - len(sex), np.nan))
    start = np.where(y.any(axis=(1, 2))[:, None], XY[y.sum(axis=1).argmax(axis=1)] / 30, 0.5)
    seen = np.where(y.any(axis=2), y.argmax(axis=2) + 1, 10) if detector == "multi" else y
    data = {"y": seen, "M": rows, "male": male, "effort": EFFORT, "xy": XY, "by.sex": by_sex}
    code = AUGMENTED.replace("SHAPE", SHAPES[curve]).replace("DETECTIONS", DETECTIONS[detector])
    inits = {"w": np.ones(rows), "u": start[:, 0], "v": start[:, 1]}
    theirs = run_jags(tmp_path, code, data, ["top", "sigma", "z", "pmix", "N", "males"], inits, draws=1500)
    names = {"top": intercept_of(curve)} | ({"z": "z"} if curve == "HR" else {})
    if by_sex:
        names |= {"sigma[1]": "sigma[f]", "sigma[2]": "sigma[m]", "pmix": "pmix[m]", "N": "N.total", "males": "N[m]"}
    else:
        names |= {"sigma[1]": "sigma", "N": "N"}
    assert theirs["N"].max() < rows
    assert not disagreements(fit, {ours: theirs[label] for label, ours in names.items()})


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_export_runs_in_jags_and_verify_agrees(case, jags, tmp_path):
    tables = study(case, np.random.default_rng(3), density=3)[0]
    model = model_of(case) if case != "traps" else cr.Spatial(g0="~ b", sigma="~ sex", curve="EX")
    fit = cr.sample(model, read(*tables), chains=1, draws=2000, seed=1, progress=False)
    cr.export(fit, bugs=tmp_path)
    subprocess.run([jags, "run.jags"], cwd=tmp_path, capture_output=True, check=True)
    values = np.loadtxt(tmp_path / "CODAchain1.txt")[:, 1]
    labels = dict(pd.read_csv(tmp_path / "labels.csv").to_numpy())
    index = (line.split() for line in (tmp_path / "CODAindex.txt").read_text().splitlines())
    theirs = {labels[node]: values[int(first) - 1 : int(last)] for node, first, last in index if node in labels}
    assert "D" in theirs
    assert not disagreements(fit, theirs)
    assert cr.verify(fit, progress=False).agrees
