"""Every part of the data and of the initial values is used, or is named in a refusal, a warning or a note."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gibbscr as cr
from gibbscr.engine import Likelihood

CODE = "model { p ~ dunif(0, 1)\n for (i in 1:3) { for (t in 1:2) { y[i, t] ~ dbern(p^t) } } }"
Y = [[1, 0], [1, 1], [None, 0]]
FRAME = 'structure(list(a = {}, b = {}), class = "data.frame", row.names = c(NA, -3L))'


def compiled(data, code=CODE, **options):
    return cr.BUGS(code, **options).compile(io.StringIO(data) if isinstance(data, str) else data)


def remarks(program):
    return " ".join([*program.warnings, *(line for line in program.declaration["updates"] if line.startswith("note"))])


def log_likelihood(program):
    return float(Likelihood(program).total(np.zeros(program.size)))


@pytest.mark.parametrize(
    "data",
    [
        {"y": Y},
        {"y": pd.DataFrame(Y)},
        {"y": pd.DataFrame(Y).astype("boolean")},
        {"y": pd.DataFrame(Y).astype("Int64").astype("string")},
        {"y": np.array([["1", "0"], ["1", " 1.0"], ["NA", "0"]])},
        json.dumps({"y": [["1", "0"], ["1", 1], [None, "0"]]}),
        json.dumps({"y": [[True, False], [True, True], [None, False]]}),
        json.dumps({"y": [{"a": 1, "b": 0}, {"a": 1, "b": 1}, {"b": 0}]}),
        "y <- " + FRAME.format("c(1, 1, NA)", "c(FALSE, TRUE, FALSE)"),
        "list(y = " + FRAME.format('c("1", "1", NA)', "c(0L, 1L, 0L)") + ")",
        'y <- structure(c("1", "1", NA, "0", "1", "0"), dim = 3:2)',
        "y <\u2212 matrix(c(1, 1, NA, \u22120, 1, 0), 3)",
    ],
    ids=range(12),
)
def test_each_form_of_a_matrix_gives_its_likelihood_and_no_remark(data):
    program = compiled(data)
    assert log_likelihood(program) == pytest.approx(np.log(0.5**2 * 0.25 * 0.75**2))
    assert not remarks(program)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"y": [["seen", "0"]] * 3}, "'y' holds text, such as 'seen'"),
        ('y <- c("01", "11", "00")', "'y' holds text, such as '01'"),
        ({"y": pd.DataFrame({"ring": list("abc"), "b": [0, 1, 0]})}, "column 'ring' holds text"),
        ({"y": pd.Series(pd.to_datetime(["2020-01-01"] * 3))}, "'y' holds text"),
        ("y <- list(c(1, 0), c(1, 1), c(0, 0))", "'y' is a list"),
        ('{"y": {"a": [1, 0], "b": [1, 1]}}', "'y' is a list"),
        ({"y": {"a": [1, 0]}}, "'y' is a list"),
        ("y <- NULL\ny <- 1", "'y' is given twice"),
        ("y <- matrix(1, 3, 2)\ndata <- list(y = matrix(0, 3, 2))", r"twice.*\(y and data\$y\)"),
        ([{"y": Y}, {"y": np.ones((3, 2))}], "'y' is given twice"),
    ],
)
def test_what_the_code_names_and_cannot_use_is_refused(data, message):
    with pytest.raises(cr.DataError, match=message):
        compiled(data)


@pytest.mark.parametrize("other", [{"CH": Y}, {"CH": "text"}, {"data": {"y": Y}}, {"Y": 1}])
def test_data_that_may_be_meant_for_a_node_without_any_get_a_warning(other):
    code = CODE.replace("p ~", "k ~ dbern(p)  p ~")
    (warning,) = compiled({"k": 1} | other, code).warnings
    assert next(iter(other)) in warning and "the code's y has no data" in warning


def test_a_constant_in_an_inner_list_is_pointed_out():
    with pytest.raises(cr.DataError, match=r"needs 'n', and constants\$n is not read"):
        compiled({"y": Y, "constants": {"n": 3}}, CODE.replace("1:3", "1:n"))


def test_a_covariate_under_another_name_gets_a_warning():
    code = "model { b ~ dnorm(0, 1)  for (i in 1:3) { x[i] ~ dnorm(0, 1)  y[i] ~ dnorm(b * x[i], 1) } }"
    assert "mass" in compiled({"y": [1, 2, 3], "mass": [1, 0, 2]}, code).warnings[0]


OBJECTS = st.recursive(
    st.sampled_from([1, [1, 2], "a", None, ["a", 1], [{"u": 1}, {"u": 2}]]),
    lambda inner: st.dictionaries(st.sampled_from(["u", "v"]), inner, min_size=1),
    max_leaves=3,
)


@settings(max_examples=25, deadline=None)
@given(st.dictionaries(st.sampled_from(["alpha", "beta", "gamma"]), OBJECTS))
def test_whatever_else_a_file_holds_is_named(others):
    said = remarks(compiled(json.dumps({"y": Y} | others)))
    assert all(name in said for name in others)


def test_the_unused_columns_of_a_data_frame_and_the_unread_rows_of_an_array_are_named():
    code = "model { p ~ dunif(0, 1)  for (i in 1:2) { seen[i] ~ dbern(p) } }"
    said = remarks(compiled({"table": pd.DataFrame({"seen": [1, 0, 1, 1], "ring": list("abcd")})}, code))
    assert "not use these data: table$ring." in said and "never reads seen[3:4]" in said


def test_a_factor_gives_its_codes_and_says_so():
    code = "model { p ~ dunif(0, 1)  for (i in 1:2) { k[i] ~ dbin(p, 2) } }"
    labelled, numbered = (compiled({"k": pd.Categorical(labels)}, code) for labels in (["m", "f"], [1, 0]))
    assert log_likelihood(labelled) == log_likelihood(numbered) == pytest.approx(np.log(0.25 * 0.5))
    assert not labelled.warnings and "1 for f, 2 for m" in remarks(labelled)
    assert "1 for 0, 2 for 1" in numbered.warnings[0]


def test_the_true_values_and_initial_values_in_a_workspace_are_not_taken_silently():
    data = "y <- matrix(1, 3, 2)\n"
    assert "give a value to p" in compiled(data + "p <- 0.3").warnings[0]
    program = compiled(data + "inits <- list(p = 0.3)")
    assert "sampled: p" in program.declaration["updates"] and "inits$p" in program.warnings[0]


def test_a_covariate_in_a_table_is_the_data_of_its_distribution():
    data = cr.read(pd.DataFrame({"ch": ["11", "10", "01"], "mass": [0.5, np.nan, 1.5], "wing": [3, 4, 9]}))
    program = compiled(data, CODE.replace("for (t", "mass[i] ~ dnorm(0, 1)  for (t"))
    assert "mass (2)" in program.declaration["updates"][0] and "data: wing." in remarks(program)


@pytest.mark.parametrize(
    ("inits", "message", "warned"),
    [
        ({"P": 0.5}, "P are not used: the code has no such node. Did you mean p?", True),
        ({"p": [0.5, 0.2]}, "p are not used: their size", True),
        ({"q": 0.5}, "q are not used, since the code or the data give them", False),
        ({"new": 1, "p": 0.5}, "of new are not needed", False),
    ],
)
def test_initial_values_are_accounted_for(inits, message, warned):
    program = compiled({"y": Y}, CODE.replace("p ~", "q <- 1 - p  new ~ dbern(q)  p ~"), inits=inits)
    assert message in remarks(program) and bool(program.warnings) == warned


@pytest.mark.parametrize(
    "inits", [[{"m": -40}, {"m": 70}], "list(list(m = -40), list(m = 70))", "list(m = -40)\nlist(m = 70)"]
)
def test_each_chain_may_have_its_initial_values(inits):
    inits = io.StringIO(inits) if isinstance(inits, str) else inits
    starts = compiled({"y": 1}, "model { m ~ dnorm(0, 1e-4)  y ~ dnorm(m, 1e-4) }", inits=inits).circuit.starts
    assert starts[:2, 0] == pytest.approx([-40, 70], abs=3)


def test_values_that_are_given_only_as_inits_are_constants_as_in_nimble():
    code = "nimbleCode({ b[2] ~ dnorm(0, 1)\n y ~ dnorm(b[1] + b[2], sd = s) })"
    model = cr.BUGS(code, inits={"b": [3, 0], "s": 2})
    fit = cr.sample(model, {"y": 1}, monitor="b", chains=1, draws=5, seed=1, progress=False)
    assert fit["deviance"] == pytest.approx(np.log(8 * np.pi) + (2 + fit["b"][..., 1]) ** 2 / 4)
    assert log_likelihood(cr.BUGS(code).compile(fit.data)) == pytest.approx(-np.log(8 * np.pi) / 2 - 0.5)


@pytest.mark.parametrize(
    "printed",
    [
        "cat(\u201c\nmodel { p \u223c dunif(0, 1)\n q <\u2010 \ufb01rst.n \u00d7 p\n y ~ dpois(q) }\n\u201d)",
        "1 model {\n2  p ~ dunif (0, 1)\n3\n4  q < - first . n * p\n5  y ~ dpois (q)\n6 }",
        "> code <- nimbleCode({\n+ p ~ dunif(0, 1)\n+ q \u2190 first.n \u2217 p\n+ y ~ dpois(q)\n+ })",
    ],
)
def test_code_may_be_pasted_from_a_printed_page(printed):
    assert log_likelihood(compiled({"y": 1, "first.n": 4}, printed)) == pytest.approx(np.log(2) - 2)
