"""Short names for the models in a table."""

from collections.abc import Iterable, Sequence

from gibbscr.program import Program


def formulas(program: Program) -> dict[str, str]:
    """Those that the user declared, by their keywords. A published model and BUGS code have none."""
    declared = program.declaration if program.traits.declared else {}
    return {key: own for key, own in declared.items() if isinstance(own, str) and "~" in own}


def model_name(program: Program) -> str:
    """The name of a published model or of BUGS code, or the formulas, as in `phi(~ time) p(~ 1)`."""
    named = " ".join(f"{key}({own})" for key, own in formulas(program).items())
    return named or str(program.declaration.get("name") or program.declaration.get("model", program.family))


def short_names(programs: Sequence[Program]) -> tuple[list[str], str]:
    """Names that hold only the formulas in which the models differ, and the formulas that they all share."""
    every = [formulas(program) for program in programs]
    shared = {key: own for key, own in every[0].items() if all(other.get(key) == own for other in every)}
    names = [" ".join(f"{key}({own})" for key, own in one.items() if key not in shared) for one in every]
    if not all(names):
        return distinct_names(map(model_name, programs)), ""
    return distinct_names(names), " ".join(f"{key}({own})" for key, own in shared.items())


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
