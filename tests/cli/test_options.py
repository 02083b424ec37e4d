"""The whole table of model and run options against the families: each changes the result, or is objected to."""

import argparse
import json
import re
import shlex
import signal
import warnings
from importlib import import_module

import numpy as np
import pytest
import spatial_studies

import gibbscr as cr
from gibbscr import cli
from gibbscr.cli import data_options, model_options, parsing
from gibbscr.families.declarations import FAMILIES
from gibbscr.program import codec
from gibbscr.sampling import blocks

pytestmark = pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")

_LIVES = {"phi": 0.7, "p": 0.5}
_DEATHS = (cr.CJS(recovery="~ 1"), {**_LIVES, "r": 0.5}, {"occasions": 4})
_OPEN = (cr.CJS(), _LIVES, {"occasions": 4})
_SEASONS = {"psi": 0.6, "colonisation": 0.3, "extinction": 0.2, "p": 0.5}
STUDIES = {
    "cjs": _OPEN,
    "js": _OPEN,
    "pradel": _OPEN,
    "closed": _OPEN,
    "cjs-constant": _OPEN,
    "js-occupancy": _OPEN,
    "occupancy": (cr.Occupancy(), {"psi": 0.6, "p": 0.5}, {"occasions": 4}),
    "multistate": (cr.Multistate(states=["A", "B"]), {**_LIVES, "move": 0.3}, {"occasions": 4}),
    "robust": (cr.RobustDesign(emigration="none"), _LIVES, {"secondary": [2, 2, 2]}),
    "dynamic-occupancy": (cr.DynamicOccupancy(), _SEASONS, {"secondary": [2, 2, 2]}),
    "known-fate": (cr.KnownFate(), {"phi": 0.7}, {"occasions": 4}),
    "recovery": (cr.Recovery(), {"phi": 0.6, "r": 0.5}, {"occasions": 4}),
    "cjs with recoveries": _DEATHS,
    "spatial": None,
}
FORMULAS = "phi p psi entry recovery fidelity move initial assign leave away colonisation extinction recruitment"
MODEL_OPTIONS = {
    **{f"--{name}": ["~ sex"] for name in FORMULAS.split()},
    "--link": ["cloglog", "phi=probit", "p=probit", "r=probit", "away=probit", "assign=probit", "fidelity=probit"],
    **{option: ["~ sex"] for option in ("--density", "--g0", "--lambda0", "--sigma")},
    "--curve": ["exponential"],
    "--classes": ["2"],
    "--entry-form": ["gamma"],
    "--augment": ["17"],
    "--size-by": ["sex"],
    "--emigration": ["none", "random"],
    "--losses": ["visit"],
    "--conditional": [None],
    "--as-printed": [None],
    "--site": ["sex"],
    "--prior": [f"{name}=beta(3, 2)" for name in ("phi", "p", "psi", "r", "gamma", "away")]
    + ["move=dirichlet(2)", "sigma=uniform(0, 99)"],
    "--fix": [
        "phi[time=1]=0.9",
        "p[time=2]=0.4",
        "r[time=1]=0.3",
        "entry[time=2]=0",
        "move[to=A]=0.4",
        "pi=0.5",
        "sigma=30",
    ],
}
RUN_OPTIONS = {
    "--chains": "2",
    "--burnin": "7",
    "--thin": "2",
    "--draws": "9",
    "--iterations": "30",
    "--max-draws": "11",
    "--seed": "5",
    "--latent": "individual",
    "--monitor": "z",
    "--inits": "inits.json",
    "--out": "run.h5",
    "--force": None,
    "--variables": "deviance",
    "--all": None,
    "--derive": "half = deviance / 2",
    "--level": "0.8",
    "--hdi": None,
    "--wide": None,
    "--updates": None,
    "--json": None,
    "--quiet": None,
}
# --model is the table's other axis, and --jobs is promised to change no draw. --all is tried on a long table.
ELSEWHERE = {"--model", "--jobs", "--all", "--help", "-h"}
CODE = """model { p ~ dunif(0, 1)  psi ~ dunif(0, 1)
for (i in 1:4) { z[i] ~ dbern(psi)  y[i] ~ dbin(p * z[i], 3) } }"""


def parser_of(command):
    parser = parsing.Parser()
    import_module(f"gibbscr.cli.{command.replace('-', '_')}").add_arguments(parser)
    return parser


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    """For each study, the words that name its model and read its data."""
    folder, words = tmp_path_factory.mktemp("studies"), {}
    for name, (model, values, layout) in ((name, study) for name, study in STUDIES.items() if study):
        data = cr.simulate(model, values=values, animals=25, groups={"sex": ["f", "m"]}, seed=1, **layout).data
        data.to_csv(path := folder / f"{name}.csv")
        words[name] = [str(path), "--model", name.split()[0]]
        words[name] += ["--secondary", "2,2,2"] * bool(data.secondary) + ["--recovery"] * (name.endswith("ies"))
    words["spatial"] = ["--model", "spatial", "--detector", "proximity"]
    for option, table in zip(([], ["--traps"], ["--mask"]), spatial_studies.tables(1, "proximity"), strict=True):
        table.to_csv(path := folder / f"spatial{''.join(option)}.csv", index=False)
        words["spatial"] += [*option, str(path)]
    (folder / "code.bug").write_text(CODE)
    (folder / "code.json").write_text('{"y": [0, 2, 0, 1]}')
    return words | {"BUGS": [str(folder / "code.json"), "--model", str(folder / "code.bug")]}


def run(capsys, *words):
    status = cli.main([str(word) for word in words])
    out, err = capsys.readouterr()
    return status, out, [line for line in err.splitlines() if re.match("gibbscr.*(warning|error)", line)]


def compiled(words):
    """All that reaches the sampler, and the warnings."""
    args = parser_of("fit").parse_args([*words, "--quiet"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = model_options.build_model(args)
        program = model.compile(model_options.read_data(args, model))
    arrays = {name: array.tobytes() for name, array in codec.to_arrays(program)[1].items()}
    return arrays, {*program.warnings, *(str(warning.message) for warning in caught)}


def test_every_option_and_family_has_its_entry():
    reading = argparse.ArgumentParser()
    data_options.add_arguments(reading)
    flags = set(parser_of("fit")._option_string_actions) - set(reading._option_string_actions)
    assert flags - ELSEWHERE == {*MODEL_OPTIONS, *RUN_OPTIONS} - ELSEWHERE
    assert set(FAMILIES) <= set(STUDIES)


@pytest.mark.parametrize("study", STUDIES)
def test_a_model_option_changes_the_program_or_is_objected_to(studies, study):
    plain, plain_warnings = compiled(studies[study])
    used = 0
    for option, value in ((option, value) for option, values in MODEL_OPTIONS.items() for value in values):
        try:
            program, said = compiled([*studies[study], option, *[value] * (value is not None)])
        except cr.GibbscrError:
            continue
        used += program != plain
        assert program != plain or any("no effect" in text for text in said - plain_warnings), (option, value)
    assert used >= 2


def test_bugs_code_refuses_every_model_option(studies, capsys):
    for option, (value, *_) in MODEL_OPTIONS.items():
        status, _, said = run(capsys, "fit", *studies["BUGS"], option, *[value] * (value is not None))
        assert status == 2 and re.search(f"{option}|augment", said[0]), option


@pytest.mark.parametrize(
    "study",
    [pytest.param(name, marks=[pytest.mark.slow] * (name not in ("cjs", "BUGS"))) for name in (*STUDIES, "BUGS")],
)
def test_a_run_option_changes_the_output_or_is_objected_to(studies, study, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "inits.json").write_text('{"p": 0.01, "psi": 0.99}')
    short = {"--chains": "1", "--burnin": "0", "--draws": "8", "--seed": "1"}
    words = ["fit", *studies[study], *["--augment", "60"] * study.startswith(("js", "closed"))]

    def result(options):
        flat = [word for pair in options.items() for word in pair if word is not None]
        _, out, said = run(capsys, *words, *flat)
        return out, set(said)

    plain, plain_warnings = result(short)
    assert "mean" in plain
    for option in RUN_OPTIONS.keys() - ELSEWHERE:
        lengths = ("--draws",) * (option in ("--iterations", "--max-draws"))
        others = {flag: value for flag, value in short.items() if flag not in lengths}
        shown = {"--variables": "z"} if option == "--monitor" else {}
        out, said = result(others | shown | {option: RUN_OPTIONS[option]})
        assert out != plain or any(option in text for text in said - plain_warnings), option


@pytest.mark.parametrize("option", ["--prior=p=beta(2,2)", "--augment=30", "--entry-form=gamma"])
def test_maximum_likelihood_objects_to_what_only_sampling_uses(studies, capsys, option):
    assert any("no part in maximum likelihood" in text for text in run(capsys, "mle", *studies["js"], option)[2])


@pytest.mark.parametrize("command", cli.COMMANDS)
def test_no_option_of_any_command_keeps_its_last_value_in_silence(command):
    gathering = (parsing.Once, parsing.Alternatives, parsing.Joined, argparse._AppendAction)
    for action in parser_of(command)._actions:
        assert action.nargs == 0 or isinstance(action, gathering), action.option_strings


def test_a_repeated_option_is_warned_of_or_gathered(studies, capsys):
    words = ["fit", *studies["cjs"], "--draws", 8, "--burnin", 4, "--json", "--seed", 1, "--seed", 2, "--seed", 2]
    words += ["--variables", "phi", "--variables", "p", "--link", "phi=probit", "--link", "p=cloglog"]
    _, out, said = run(capsys, *words)
    result = json.loads(out)
    assert [text for text in said if "more than once" in text] == [
        "gibbscr: warning: --seed was given more than once, and only the last, 2, is used."
    ]
    assert result["settings"]["seed"] == 2 and list(result["variables"]) == ["phi", "p"]
    assert {"probit(phi) ~ 1", "cloglog(p) ~ 1"} <= set(result["equations"])


@pytest.mark.parametrize(
    ("study", "options", "expected"),
    [
        (
            "robust",
            "--emigration none --emigration random --leave '~ sex'",
            {"emigration=none": "--emigration none", "emigration=random": "--emigration random --leave '~ sex'"},
        ),
        ("closed", "--classes 2 --p ~1 --p ~class", {"p(~1)": "", "classes=2": "--classes 2 --p ~class"}),
        (
            "cjs",
            "--phi ~Time --link logit --link cloglog",
            {"link=logit": "--phi ~Time", "link=cloglog": "--phi ~Time --link cloglog"},
        ),
    ],
)
def test_repeated_options_make_a_set_whose_names_tell_them_apart(studies, capsys, study, options, expected):
    def fitted(text):
        return json.loads(run(capsys, "mle", *studies[study], *shlex.split(text), "--json")[1])

    models = fitted(options)["models"]
    assert len({model["model"] for model in models}) == len(expected)
    for mark, alone in expected.items():
        (model,) = (model for model in models if mark in model["description"])
        assert model["minus2_log_likelihood"] == pytest.approx(fitted(alone)["minus2_log_likelihood"], abs=1e-4)


@pytest.mark.parametrize(
    ("study", "options", "objection", "cured"),
    [
        ("closed", "--classes 1 --classes 2 --p ~class", '--p "~ 1"', '--classes 1 --classes 2 --p ~class --p "~ 1"'),
        ("robust", "--losses period --losses visit", "Give all the models the same", "--losses period"),
        ("robust", "--emigration none --emigration random --away ~sex", "Leave it out", "--emigration none"),
        ("cjs", "--link phi=probit,phi=cloglog", "as in phi=cloglog,p=probit", "--link phi=cloglog,p=probit"),
        ("cjs", "--phi 'logit(phi) ~ sex' --link phi=probit", "names another", "--phi ~sex --link phi=probit"),
        ("cjs", "--emigration none", "belongs to --model robust", ""),
        ("cjs", "--p ~class", "needs --classes 2", "--p ~class --classes 2"),
        ("cjs", "--p ~time --fix p=0.5", "formula for p has no effect", "--fix p=0.5"),
        ("cjs", "--fix p[time=2]=0.3 --fix p=0.5", "a later one", "--fix p=0.5 --fix p[time=2]=0.3"),
        ("cjs", "--phi ~sex --where \"sex == 'f'\"", "sex has no effect", "--phi ~sex"),
        ("cjs", "--phi '~ I(Age > 20)'", "I(Age > 20) has no effect", "--phi '~ I(Age > 0)'"),
        ("closed", "--p ~Time --p ~1 --phi ~sex", "belongs to --model cjs", "--p ~Time --p ~1"),
    ],
)
def test_each_cure_does_cure(studies, capsys, study, options, objection, cured):
    assert any(objection in text for text in run(capsys, "mle", *studies[study], *shlex.split(options))[2])
    status, _, said = run(capsys, "mle", *studies[study], *shlex.split(cured))
    assert status == 0 and not any("no effect" in text or objection in text for text in said)


def test_a_prior_that_a_later_one_replaces_is_warned_of():
    data = cr.simulate("dippers", seed=1).data
    general, special = "phi=beta(2, 2)", "phi[male]=beta(5, 1)"
    assert not cr.CJS(phi="~ sex", priors=[general, special]).compile(data).warnings
    (message,) = cr.CJS(phi="~ sex", priors=[special, general]).compile(data).warnings
    assert "phi[male]=beta(5, 1) has no effect" in message


def test_select_uses_or_objects_to_new_settings_when_it_resumes(studies, capsys, tmp_path):
    words = ["select", *studies["robust"], "--criterion", "dic", "--out", tmp_path, "--json", "--emigration", "none"]
    assert run(capsys, *words, "--chains", 2, "--burnin", 10, "--draws", 20, "--seed", 1)[0] == 0
    (path,) = tmp_path.glob("*.h5")
    assert not any("no effect" in text for text in run(capsys, *words, "--resume")[2])
    for option in ("--chains", "--burnin", "--thin", "--seed", "--max-draws"):
        assert any(f"{option} 3 has no effect" in text for text in run(capsys, *words, "--resume", option, 3)[2])
    assert run(capsys, *words, "--resume", "--intervals", "1,2")[0] == 2
    # In a larger set the model has another name, and still goes on from its run.
    runs = json.loads(run(capsys, *words, "--resume", "--iterations", 40, "--emigration", "random")[1])["runs"]
    assert str(path) in [run["file"] for run in runs] and cr.load(path).draws == 30
    assert run(capsys, *words, "--force", "--chains", 3, "--draws", 20)[0] == 0 and cr.load(path).chains == 3


@pytest.mark.parametrize("analysis", ["select", "synchrony"])
def test_an_interrupt_in_a_models_last_block_stops_the_set(monkeypatch, tmp_path, analysis):
    advance = blocks.Chains.advance

    def interrupted(self, sweeps, *others, **options):
        result = advance(self, sweeps, *others, **options)
        if self.sweeps == sweeps:
            signal.raise_signal(signal.SIGINT)
        return result

    monkeypatch.setattr(blocks.Chains, "advance", interrupted)
    data = cr.simulate("auks", animals=20, occasions=8, seed=1).data
    options = {"phi": ["~ 1", "~ species"]} if analysis == "select" else {"covariates": False}
    with pytest.raises(KeyboardInterrupt):
        getattr(cr, analysis)(data, chains=1, burnin=5, draws=20, seed=1, progress=False, out=tmp_path, **options)
    assert [cr.load(path).finished for path in tmp_path.glob("*.h5")] == [True]


def test_a_warning_is_given_once_for_a_set(studies, capsys):
    words = ["--phi", "~ 1", "--phi", "~ sex", "--phi", "~ Time", "--prior", "p=beta(2,2)"]
    assert sum("Priors play no part" in text for text in run(capsys, "mle", *studies["cjs"], *words)[2]) == 1


def test_runs_are_compared_only_on_the_same_observed_nodes():
    code = "model { p ~ dunif(0, 1)  q ~ dunif(0, 1)  for (i in 1:6) { %s[i] ~ dbin(p * pow(q, x[i]), 4)  %s } }"
    counts, x = np.array([1, 3, 0, 2, 2, 1]), np.array([0, 1, 1, 0, 1, 0])

    def fitted(name, more):
        model = cr.BUGS(code % (name, more))
        return cr.sample(model, {name: counts, "x": x}, chains=1, burnin=20, draws=40, seed=1, progress=False)

    plain, renamed, with_x = fitted("y", ""), fitted("count", ""), fitted("y", "x[i] ~ dbern(0.5)")
    assert len(cr.compare([plain, renamed], criterion="waic").table) == 2
    with pytest.raises(cr.RunError, match=r"only second has a likelihood for x \(6 values\)"):
        cr.compare({"first": plain, "second": with_x})


def test_help_shows_the_options_of_the_chosen_family(capsys):
    def flags(*words):
        return set(re.findall(r"^  (--[\w-]+)", run(capsys, "fit", "--help", *words)[1], re.M))

    assert {"--model", "--phi", "--out"} <= flags() and len(flags()) < 20
    assert flags("--model", "all") == set(parser_of("fit")._option_string_actions) - {"-h", "--help"}
    for name in FAMILIES:
        assert flags("--model", name) & {*map(parsing.flag, model_options.OPTIONS)} - {"--recovery"} == {
            *map(parsing.flag, model_options.taken_by(name))
        } - {"--recovery"}
    assert "--inits" in flags("--model=code.bug") - flags("--model", "cjs") and "--phi" not in flags("--model=a.bug")


def test_the_help_of_mle_offers_no_prior(capsys):
    shown = run(capsys, "mle", "--help", "--model", "js")[1]
    assert "--entry " in shown
    assert [flag for flag in ("--prior", "--augment", "--entry-form") if flag in shown] == []


def test_models_that_differ_in_a_formula_keep_their_released_names():
    data = cr.simulate("dippers", seed=1).data
    ranking = cr.mle([cr.CJS(), cr.CJS(p="~ sex", link="probit")], data)
    assert set(ranking) == {"phi(~ 1) p(~ 1)", "phi(~ 1) p(~ sex)"} and "p(~ sex) link=probit" in str(ranking)
