"""Name whatever the user gave and the model does not use.

A stochastic node without data is valid BUGS: it is simply predicted. So data under a wrong name raise no error, and
give the priors. Whatever may have been meant for such a node gets a warning, and everything else a note.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gibbscr.bugs.inputs.data import Variables
from gibbscr.bugs.inputs.inits import Inits
from gibbscr.bugs.unrolling.nodes import NodeArray, Unrolled
from gibbscr.bugs.unrolling.repeats import suggestion
from gibbscr.data.named_arrays import Entry
from gibbscr.data.wording import listed
from gibbscr.program import Program


@dataclass
class Account:
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    initialised: list[str] = field(default_factory=list)
    """The unknown variables that have initial values."""

    def note_unsampled(self, program: Program) -> None:
        """Only what is sampled has a place to start from."""
        sampled = {name for term in program.terms for name in term.name.split(" and ")}
        if others := [name for name in self.initialised if name not in sampled]:
            self.notes.append(f"The initial values of {listed(others)} are not needed: it is summed out or predicted.")


def account_for(model: Unrolled, data: Variables, inits: Inits) -> Account:
    account = Account()
    _unused_data(model, data, account)
    _factors(data, account)
    _fixed_parameters(model, data, account)
    account.notes += _unread_ends(model)
    _initial_values(model, inits, account)
    if simulated := [name for name, variable in model.variables.items() if variable.is_simulated]:
        account.notes.append(f"The data block drew {listed(simulated)} once, from the run's seed, for all the chains.")
    return account


def _unused_data(model: Unrolled, data: Variables, account: Account) -> None:
    unused = listed(dict.fromkeys(entry.full_name for entry in data.unused))
    without_data = [variable for variable in model.variables.values() if variable.is_unobserved]
    read = model.code.names(on_the_right=True)
    suspects = [
        (entry, variable)
        for entry in data.unused
        for variable in without_data
        if _is_respelt(entry, variable) or (not data.from_histories and _would_fit(entry, variable, read))
    ]
    respelt = [(entry, variable) for entry, variable in suspects if _is_respelt(entry, variable)]
    if (data or data.unused) and not respelt and not any(batch.holds_data for batch in model.batches):
        text = "No node on the left of a `~` is in the data, so the results show the priors alone."
        account.warnings.append(f"{text} The code does not use {unused}." if unused else text)
        return
    if suspects:
        entries, variables = zip(*(respelt or suspects), strict=True)
        given = listed(dict.fromkeys(entry.full_name for entry in entries))
        lacking = listed(dict.fromkeys(variable.name for variable in variables))
        account.warnings.append(
            f"The data have {given}, which the code does not use, and the code's {lacking} has no data. If they are "
            "the same, give them one name, outside any inner list. If not, remove the unused data."
        )
    if unused:
        account.notes.append(f"The code does not use these data: {unused}.")


def _is_respelt(entry: Entry, variable: NodeArray) -> bool:
    given, wanted = (re.sub(r"[._]", "", name).casefold() for name in (entry.name, variable.name))
    return given == wanted


def _would_fit(entry: Entry, variable: NodeArray, read: set[str]) -> bool:
    """Whether it has the variable's size, or the variable is one that nothing reads, as observations usually are."""
    size = variable.nodes.size
    if entry.values is None:
        return variable.name not in read
    if variable.name not in read:
        return (entry.values.size > 1) == (size > 1)
    return entry.values.size == size > 1


def _factors(data: Variables, account: Account) -> None:
    """A factor gives its codes, as in rjags. That is seldom what is meant if its labels are other numbers."""
    misleading = []
    for entry in (entry for entry in data.used if entry.levels):
        are_numbers = all(re.fullmatch(r"[-+]?[0-9.]+", level) for level in entry.levels)
        if are_numbers and list(entry.levels) != [str(code + 1) for code in range(len(entry.levels))]:
            misleading.append(entry)
        else:
            account.notes.append(f"The factor {entry.full_name} is numbered {_coding(entry)}.")
    if misleading:
        account.warnings.append(
            f"A factor gives the code its codes and not its labels: {listed(entry.full_name for entry in misleading)} "
            f"is numbered {_coding(misleading[0])}. For the labels, use as.numeric(as.character(x)) in R."
        )


def _coding(entry: Entry) -> str:
    return listed(f"{code} for {level}" for code, level in enumerate(entry.levels, 1))


def _fixed_parameters(model: Unrolled, data: Variables, account: Account) -> None:
    """A workspace often holds the true values of a simulation, under the names of the parameters."""
    read = model.code.names(on_the_right=True)
    fixed = [
        batch.variable.name
        for batch in model.batches
        if batch.holds_data and batch.variable.nodes.size == 1 and model.graph.fixed(batch.parents).all()
    ]
    if fixed := [name for name in fixed if name in read and name in data]:
        account.warnings.append(
            f"The data give a value to {listed(fixed)}, for which the code has a prior, so that it is fixed and not "
            "estimated. To estimate it, remove it from the data."
        )


def _unread_ends(model: Unrolled) -> Iterator[str]:
    """The last rows or columns of an array, where a loop stops short of them."""
    for variable in model.variables.values():
        if variable.given is None or not variable.is_read.any():
            continue
        for axis, size in enumerate(variable.given.shape):
            last_read = int(np.nonzero(variable.is_read)[axis].max()) + 1
            if (np.moveaxis(variable.given, axis, 0)[last_read:] >= 0).any():
                indices = [""] * variable.given.ndim
                indices[axis] = f"{last_read + 1}:{size}" if last_read + 1 < size else str(size)
                yield f"The code never reads {variable.name}[{','.join(indices)}]."


def _initial_values(model: Unrolled, inits: Inits, account: Account) -> None:
    unknown, misshapen, constants, idle, of_unknowns = (list[str]() for _ in range(5))
    for entry in (entry for entry in inits.entries if entry.frame is None):
        variable = model.variables.get(entry.name)
        if variable is None or entry.values is None:
            unknown.append(entry.name)
        elif variable.took_inits:
            constants.append(entry.name)
        elif not any(batch.variable is variable and not batch.observed for batch in model.batches):
            idle.append(entry.name)
        elif np.squeeze(entry.values).shape != np.squeeze(variable.nodes).shape:
            misshapen.append(entry.name)
        else:
            of_unknowns.append(entry.name)

    def named(names: list[str]) -> str:
        return listed(dict.fromkeys(names))

    if unknown:
        hint = suggestion(unknown[0], model.variables)
        account.warnings.append(
            f"The initial values of {named(unknown)} are not used: the code has no such node.{hint}"
        )
    if misshapen:
        account.warnings.append(f"The initial values of {named(misshapen)} are not used: their size is not the node's.")
    if constants:
        account.notes.append(
            f"As in NIMBLE, what the code leaves undefined of {named(constants)} keeps its initial value."
        )
    if idle:
        account.notes.append(f"The initial values of {named(idle)} are not used, since the code or the data give them.")
    account.initialised = list(dict.fromkeys(of_unknowns))
