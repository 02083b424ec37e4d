"""A fault in the code or the data is refused with its line, its node and its cause. Nothing else is ever raised."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gibbscr as cr
from gibbscr.program.checks import check

CODE = """model {
  phi ~ dunif(0, 1)
  for (t in 1:3) { logit(p[t]) <- mu + e[t]  e[t] ~ dnorm(0, pow(sigma, -2)) T(-5, 5) }
  for (i in 1:n) {
    z[i, f[i]] <- 1
    for (t in (f[i] + 1):4) {
      z[i, t] ~ dbern(phi * z[i, t - 1])
      y[i, t] ~ dbern(p[t - 1] * z[i, t])
    }
  }
  mu ~ dnorm(0, 0.1)
  sigma ~ dunif(0, 3)
  b[1:2] ~ ddirch(f[1:2])  k ~ dcat(b[])  w ~ dpois(f[k])
  N <- sum(z[, 4])
}"""
DATA = {"n": 3, "f": [1, 2, 1], "w": 2, "y": [[1, 0, 1, 0], [0, 1, 1, 1], [1, 0, 0, 0]]}

FAULTS = [
    ("dunif(0, 1)", "dunif(0, 1", r"Line 3 .*expected ',' or '\)', but found 'for'\. Look at the end of line 2"),
    ("phi ~", "phi", r"Line 2 .*expected `<-` or `~`, but found 'dunif'"),
    ("    }\n  }", "    }", r"Line 1 .*`{` is never closed"),
    ("    }\n  }", "    }}\n  }", r"Line 10 .*closes the model, but more of it follows"),
    ("phi * z", "Phi * z", r"Line 7 .*Phi is neither in the data nor defined.*Did you mean phi\?"),
    ("t in 1:3", "t in 1:2", r"Line 8 .*p\[3\] is out of range \(with i = 1, t = 4\): p has 2 elements"),
    ("t in 1:3", "t in 2:3", r"Line 8 .*p\[1\] is used \(with i = 1, t = 2\), but no statement defines it"),
    ("(f[i] + 1):4", "f[i]:4", r"Line 7 .*z\[\d,\d\] is (defined twice|out of range)"),
    ("1:n", "1:4", r"Line \d .*f\[4\] is out of range \(with i = 4\)"),
    ("mu ~", "phi ~ dbeta(1, 1)  mu ~", r"Line 11 .*phi is defined twice, here and at line 2"),
    ("mu ~", "phi <- 0.5  mu ~", r"Line 11 .*phi is defined twice, here and at line 2"),
    ("e[t] ~", "e[1] ~", r"Line 3 .*e\[1\] is defined more than once by this line"),
    ("phi * z[i, t - 1]", "phi * z[i, t]", r"Line 7 .*z\[\d,\d\] depends on itself, in a cycle"),
    ("mu ~ dnorm(0,", "mu ~ dnorm(p[1],", r"Line 11 .*mu depends on itself"),
    ("mu ~ dnorm(0, 0.1)", "mu <- a  a <- 2 * mu", r"Line 11 .*the definitions of mu, a form a cycle"),
    ("phi * z", "0 * z", r"Line 8 .*y\[\d,\d\] is 1 in the data, which has probability zero"),
    ("w ~ dpois(f[k])", "w ~ dbern(phi)", r"Line 13 .*w is 2 in the data, which has probability zero under dbern"),
    ("w ~ dpois(f[k])", "w ~ dunif(0, phi)", r"Line 13 .*w is 2 in the data.*starting values"),
    ("w ~ dpois(f[k])", "w ~ dpois(f[k + 2])", r"Line 13 .*w has no probability.*index out of range"),
    ("dnorm(0, 0.1)", "dnorm(0, -1)", r"Line 11 .*mu has dnorm\(0, -1\), which is no distribution"),
    ("dnorm(0, 0.1)", "dnorm(0)", r"Line 11 .*dnorm takes 2 parameters \(mean, tau\), and has 1"),
    ("dnorm(0, 0.1)", "dMine(0)", r"Line 11 .*the distribution dMine is not supported.*written in R"),
    ("mu + e", "cut(mu) + e", r"Line 3 .*the function cut is not supported"),
    ("mu + e", "system(mu) + e", r"Line 3 .*the function system is not supported"),
    ("logit(p[t])", "sqrt(p[t])", r"Line 3 .*sqrt\(\) cannot stand on the left"),
    ("sum(z[, 4])", "f[1:k]", r"Line 14 .*depends on an unknown, which is not supported"),
    ("z[, 4]", "z[4]", r"Line 14 .*z has 1 indices here, but 2"),
    ("N <-", "n <-", r"Line 14 .*n is computed here, but is also in the data"),
    ("N <- sum(z[, 4])", "N <- phi * dnorm(1)", r"Line 14 .*dnorm"),
    ("N <- sum(z[, 4])", "N ~ dsum(k, w)", r"Line 14 .*N is not in the data"),
    ("N <- sum(z[, 4])", "for (j in 1:1e5) { x[j] <- phi  s[j] <- sum(x[1:j]) }", r"Line 14 .*the limit is"),
]


@pytest.mark.parametrize(("old", "new", "message"), FAULTS, ids=[new for _, new, _ in FAULTS])
def test_a_fault_in_the_code_is_named(old, new, message):
    with pytest.raises(cr.ModelError, match=message) as error:
        cr.BUGS(CODE.replace(old, new, 1)).compile(DATA)
    line = int(re.match(r"Line (\d+)", str(error.value))[1])
    assert str(error.value).endswith(" ".join(CODE.replace(old, new, 1).split("\n")[line - 1].split()))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"f": [1, np.nan, 1]}, r"f\[2\] is used \(with i = 2\), but is NA in the data"),
        ({"f": [1, 1.5, 1]}, r"Line 6 .*is 2\.5 \(with i = 2\), and must be a whole number"),
        ({"w": 2.5}, r"Line 13 .*w is 2\.5 in the data, but dpois gives whole numbers"),
        ({"z": [[np.nan, 0, 1, np.nan], *[[np.nan] * 4] * 2]}, r"Line 7 .*z\[1,3\] is 1 in the data.*probability zero"),
        ({"z": [[np.nan, 0, np.nan, np.nan], *[[np.nan] * 4] * 2]}, r"Line 8 .*y\[1,3\] is 1 in the data"),
    ],
)
def test_a_fault_in_the_data_is_named(change, message):
    with pytest.raises(cr.ModelError, match=message):
        cr.BUGS(CODE).compile(DATA | change)


@pytest.mark.parametrize(
    ("monitor", "message"),
    [("Phi", r"no such node\. Did you mean phi\?"), ("z[4,1]", "that node has 3 x 4"), ("p[1,1]", "that node has 3 ")],
)
def test_a_node_that_cannot_be_monitored_is_named(monitor, message):
    with pytest.raises(cr.RunError, match=message):
        cr.BUGS(CODE).compile(DATA, [monitor])


@pytest.mark.parametrize(
    ("name", "message"), [("Y", "The data have Y, which the code does not use"), ("CH", "priors alone.*not use CH")]
)
def test_data_under_another_name_give_a_warning(name, message):
    (warning,) = cr.BUGS(CODE).compile({"n": 3, "f": DATA["f"], name: DATA["y"]}).warnings
    assert re.search(message, warning)
    assert not cr.BUGS(CODE).compile(DATA | {name: 1}).warnings


def test_a_script_of_several_models_lists_them():
    with pytest.raises(cr.ModelError, match="2 models, at lines 1, 16"):
        cr.BUGS(f'cat("{CODE}")\ncat("{CODE}")')


def test_a_brace_too_many_is_found_within_a_script():
    with pytest.raises(cr.ModelError, match="closes the model"):
        cr.BUGS('cat("' + CODE.replace("  mu ~", "} mu ~") + '")')


def test_states_that_all_depend_on_one_another_are_not_summed_out():
    code = """model { b ~ dnorm(0, 1)  for (j in 1:40) { z[j] ~ dbern(0.5) }
      for (j in 1:40) { y[j] ~ dbern(ilogit(b + inprod(z, x[j, ]))) } }"""
    data = {"y": np.arange(40) % 2, "x": np.random.default_rng(1).normal(size=(40, 40))}
    assert re.search(r"not summed out: z.*limit", " ".join(cr.BUGS(code).compile(data).declaration["updates"]))


TOKENS = re.findall(r"<-|[\w.]+|\s+|.", CODE)
OTHERS = [*'[](){},:~-/^!"#\x00', "0", "-1", "2.5", "1e308", "%*%", "c", "if", "I", "dmulti", "dmnorm", "dwish", "dsum"]
OTHERS += ["inverse", "rep", "sort", "dim", "dinterval", "dflat", "dbin", "dgamma", "data", "var", "Inf", "", "max"]
EDITS = st.tuples(st.integers(0, len(TOKENS) - 1), st.sampled_from(sorted(set(TOKENS)) + OTHERS), st.booleans())
WORDS = [k for k, token in enumerate(TOKENS) if token[0].isalnum()]
SWAPS = st.tuples(
    st.sampled_from(WORDS), st.sampled_from(sorted({TOKENS[k] for k in WORDS}) + OTHERS[14:]), st.just(False)
)


@settings(max_examples=250)
@given(st.lists(EDITS | SWAPS, min_size=1, max_size=2))
def test_damaged_code_is_compiled_or_refused(edits):
    tokens = list(TOKENS)
    for place, token, insert in edits:
        tokens[place] = token + tokens[place] * insert
    try:
        program = cr.BUGS("".join(tokens)).compile(DATA)
    except cr.GibbscrError as error:
        assert re.match(r"Line \d+ of the model|There is no BUGS model", str(error))
    else:
        check(program)
