"""Short names for the models in a table."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gibbscr.program import Program

_MOST_NAMED = 4  # models before one warning


def formulas(program: Program) -> dict[str, str]:
    """Those that the user declared, by their keywords. A published model and BUGS code have none."""
    declared = program.declaration if program.traits.declared else {}
    return {key: own for key, own in declared.items() if isinstance(own, str) and "~" in own}


def model_name(program: Program) -> str:
    """The name of a published model or of BUGS code, or the formulas, as in `phi(~ time) p(~ 1)`."""
    named = " ".join(f"{key}({own})" for key, own in formulas(program).items())
    return named or str(program.declaration.get("name") or program.declaration.get("model", program.family))


def model_names(programs: Sequence[Program]) -> list[str]:
    """The names by which a set's models are looked up: their formulas, if those tell them all apart."""
    plain = list(map(model_name, programs))
    return plain if len(set(plain)) == len(plain) else full_names(programs)


def full_names(programs: Sequence[Program]) -> list[str]:
    """Their names in a table, each with the options in which the models differ, as in `phi(~ 1) emigration=none`."""
    options = _differing_options(programs)
    return [" ".join([model_name(program), *others]) for program, others in zip(programs, options, strict=True)]


def short_names(programs: Sequence[Program]) -> tuple[list[str], str]:
    """Names that hold only what the models differ in, and the formulas that they all share."""
    every = [formulas(program) for program in programs]
    shared = {key: text for key, text in every[0].items() if all(other.get(key) == text for other in every)}
    names = [
        " ".join([*(f"{key}({text})" for key, text in given.items() if key not in shared), *options])
        for given, options in zip(every, _differing_options(programs), strict=True)
    ]
    if not all(names):
        return distinct_names(full_names(programs)), ""
    return distinct_names(names), " ".join(f"{key}({text})" for key, text in shared.items())


def _differing_options(programs: Sequence[Program]) -> list[list[str]]:
    """For each model, its values of the options other than formulas that are not the same in all of them."""
    every = [_options(program) for program in programs]
    shared = set.intersection(*map(set, every))
    differing = [[option for option in options if option not in shared] for options in every]
    # The augmentation is often chosen by pilot runs, so it is named only where nothing else tells the models apart.
    sizes = [program.declaration.get("augment") for program in programs]
    alike = [(model_name(program), options.copy()) for program, options in zip(programs, differing, strict=True)]
    for name, size, options in zip(alike, sizes, differing, strict=True):
        if any(other == name and other_size != size for other, other_size in zip(alike, sizes, strict=True)):
            options.append(f"augment={_written(size)}")
    return differing


def _options(program: Program) -> list[str]:
    declared = program.declaration if program.traits.declared else {}
    found = []
    for key, value in declared.items():
        if key in ("model", "augment", *formulas(program)) or value is None or value is False:
            continue
        if key in ("priors", "fix"):
            found += [f"{key.removesuffix('s')}({statement})" for statement in value]
        elif key == "link" and len(set(value.values())) == 1 and len(value) > 1:
            found.append(f"link={next(iter(value.values()))}")
        else:
            found.append(f"{key}={_written(value)}")
    return found


def _written(value: Any) -> str:
    if isinstance(value, Mapping):
        return ",".join(f"{key}:{_written(part)}" for key, part in value.items())
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def once_each(warnings: Mapping[str, Iterable[str]]) -> list[str]:
    """The warnings of a set of models, by their names. Each is given once, and names its models unless all have it."""
    models: dict[str, list[str]] = {}
    for name, messages in warnings.items():
        for message in dict.fromkeys(messages):
            models.setdefault(message, []).append(name)
    to_all = {message for message, names in models.items() if len(names) == len(warnings) > 1}
    return [message if message in to_all else f"{_some(names)}: {message}" for message, names in models.items()]


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return "; ".join(names[:_MOST_NAMED]) + (f"; and {more} more" if more > 0 else "")


def distinct_names(names: Iterable[str]) -> list[str]:
    """The names, with a number after any that has come before."""
    found: list[str] = []
    for name in names:
        own, count = name, 1
        while own in found:
            count += 1
            own = f"{name} #{count}"
        found.append(own)
    return found
