"""`--help` for the commands that fit models: the options of the chosen family, or without one a short list."""

import argparse
from collections.abc import Sequence

from gibbscr.cli import model_options
from gibbscr.families.declarations import FAMILIES
from gibbscr.families.literature.catalogue import RECIPES

EVERYTHING = "all"
_SHORT_LIST = (
    *("help", "data", "id", "time", "histories", "covariates", "model", "phi", "p", "prior", "fix"),
    *("chains", "draws", "seed", "out", "variables", "json", "c_hat", "average", "criterion", "resume"),
)
_OF_STATES = ("states", "state", "unknown")
_OF_BUGS_CODE = ("inits", "more_data")
_OF_DETECTORS = ("traps", "detector", "mask", "buffer", "spacing", "capture_covariates", "trap_covariates")
_OF_HISTORIES = (
    *("inp_covariates", "season_start", "join", "intervals", "secondary", "histories", "counts", "blank", "dead"),
    *("unseen", "drop_incomplete", "keep_zeros", "layout", "span", "axes"),
)
_OF_MARKED_ANIMALS = ("dead", "span")
_OF_SAMPLING = ("prior", "augment", "entry_form")  # maximum likelihood accepts these, but only to warn of them


def narrow(parser: argparse.ArgumentParser, words: Sequence[str]) -> None:
    """Hide what does not apply to the model that these words choose."""
    chooser = argparse.ArgumentParser(prog=parser.prog, add_help=False, allow_abbrev=False)
    chooser.add_argument("--model", nargs="?")
    name = chooser.parse_known_args(words)[0].model
    parser.usage = f"%(prog)s DATA {f'--model {name}'.replace('%', '%%') if name else '[--model NAME]'} [options]"
    if name == EVERYTHING:
        parser.usage = None
        return
    names = {action.dest for action in parser._actions}
    hidden = names - set(_SHORT_LIST) if name is None else _not_for(name)
    if "chains" not in names:
        hidden.update(_OF_SAMPLING)
    for action in parser._actions:
        if action.dest in hidden:
            action.help = argparse.SUPPRESS
    for group in parser._action_groups:
        if all(action.dest in hidden for action in group._group_actions):
            group.description = None
    everything = f"`{parser.prog} --model {EVERYTHING} --help` lists every option."
    if name is None:
        bugs = ", and with the name of a file those of BUGS code" * ("inits" in names)
        parser.epilog = (
            f"These are the main options. `{parser.prog} --model NAME --help` lists all those of a family{bugs}. "
            + everything
        )
    else:
        about = FAMILIES[name].summary if name in FAMILIES else RECIPES[name].summary if name in RECIPES else ""
        parser.description = f"{parser.description} " + (f"The model {name}: {about}." if about else _NOT_A_FAMILY)
        parser.epilog = everything


_NOT_A_FAMILY = "A name that is no family's, and no published model's, is taken for a file of BUGS code."


def _not_for(name: str) -> set[str]:
    if name not in FAMILIES and name not in RECIPES:
        return {*model_options.OPTIONS, *_OF_DETECTORS, "prior", "fix"} - {"augment"}
    family = FAMILIES[RECIPES[name].family if name in RECIPES else name]
    hidden = {*model_options.OPTIONS, *_OF_BUGS_CODE} - set(model_options.taken_by(name))
    hidden.update(_OF_HISTORIES if family.traits.spatial else _OF_DETECTORS)
    if not family.has_states:
        hidden.update(_OF_STATES)
    if family.traits.sites:
        hidden.update(_OF_MARKED_ANIMALS)
    if not family.traits.from_first_capture:
        hidden.add("age")
    if family.live_dead:
        hidden.discard("recovery")
    return hidden
