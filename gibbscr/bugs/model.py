"""`BUGS`, the model that a user holds."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gibbscr.activity import doing
from gibbscr.bugs.compiler import compile_model
from gibbscr.bugs.inputs.account import account_for
from gibbscr.bugs.inputs.data import Variables, variables_for
from gibbscr.bugs.inputs.inits import Inits
from gibbscr.bugs.language.scripts import MOST_CHARACTERS, parse
from gibbscr.bugs.structure.monitors import existing
from gibbscr.bugs.unrolling.nodes import Unrolled
from gibbscr.bugs.unrolling.unroll import unroll
from gibbscr.errors import ModelError
from gibbscr.program import Program
from gibbscr.traits import NO_FAMILY


class BUGS:
    """A model in the language of WinBUGS, JAGS or NIMBLE. The code is read, and never run.

    Parameters
    ----------
    code : str or path
        The code itself, or a file that holds it. The file may be an R script with one model in it.
    inits : dict, path or list, optional
        Initial values, in any form that data may have, or a list with those of each chain. They are never needed for
        latent states.
    augment : int, optional
        All-zero rows to add to `y`, where the data are capture histories from `gibbscr.read`.

    Examples
    --------
    >>> import gibbscr as cr
    >>> model = cr.BUGS("model { p ~ dunif(0, 1)  y ~ dbin(p, n)  odds <- p / (1 - p) }")
    >>> fit = cr.sample(model, {"y": 30, "n": 98}, monitor=["p", "odds"], draws=1000, seed=1, progress=False)
    >>> round(float(fit["p"].mean()), 1)
    0.3
    """

    traits = NO_FAMILY
    sources: tuple[str, ...] = ()

    def __init__(self, code: str | os.PathLike[str], *, inits: Any = None, augment: int | None = None) -> None:
        if not isinstance(code, str | os.PathLike):
            raise ModelError(f"BUGS takes the code as text, or the path of its file, and not {type(code).__name__}.")
        if augment is not None and (type(augment) is not int or augment < 0):
            raise ModelError(f"--augment takes one whole number for BUGS code, not {augment!r}.")
        written = isinstance(code, str) and re.search(r"[{\n]|~.*\(", code) and not os.path.isfile(code)
        self.path = None if written else os.fspath(code)
        self.name = Path(self.path).name if self.path else "BUGS code"
        self._code = parse(str(code) if self.path is None else _text_of(self.path))
        self.inits, self.augment = inits, augment

    @property
    def code(self) -> str:
        """The text that was read."""
        return self._code.text

    @classmethod
    def _declared(cls, declaration: Mapping[str, Any]) -> "BUGS":
        model = cls(declaration["code"])
        model.name = declaration["name"]
        return model

    @doing("Compiling the code")
    def compile(self, data: Any, monitor: Iterable[str] = (), *, latent: str | None = None, seed: int = 0) -> Program:
        """Unroll the model over its data, and sum out its states.

        Parameters
        ----------
        data : dict, path, list of paths or Data
            The named arrays that the code reads.
        monitor : sequence of str
            The nodes to keep. Without any, the top-level parameters and the small derived nodes are kept.
        latent : str, optional
            With "single-site" nothing is summed out, and the program is the joint density as it was written.
        seed : int
            For the nodes that a data block simulates.

        Returns
        -------
        Program
            What the engine runs.

        Examples
        --------
        >>> import gibbscr as cr
        >>> cr.BUGS("model { p ~ dunif(0, 1)  y ~ dbin(p, 10) }").compile({"y": 3}).size
        1
        """
        variables, inits = self._variables(data), Inits(self.inits, self._code.names())
        with np.errstate(all="ignore"):
            monitor = tuple(monitor)
            whole_names = None if latent == "single-site" else {text.partition("[")[0] for text in monitor}
            unrolled = unroll(self._code, variables, inits.shared(), seed, whole_names)
            account = account_for(unrolled, variables, inits)
            variables.update(unrolled.further_data())  # so that the run's data are all that its code needs
            names, not_found = existing(unrolled, monitor)
            program = compile_model(unrolled, names, inits.sets, latent == "single-site")
        account.note_unsampled(program)
        declaration: dict[str, Any] = {
            "model": "bugs",
            "name": self.name,
            "code": self.code,
            "source": variables.source,
        }
        declaration["updates"] = [*program.declaration["updates"], *(f"note: {note}" for note in account.notes)]
        warnings = (*self._code.warnings, *account.warnings, *not_found, *program.warnings)
        return replace(program, declaration=program.declaration | declaration, warnings=warnings)

    def _unrolled(self, data: Any) -> Unrolled:
        return unroll(self._code, self._variables(data))

    def _variables(self, data: Any) -> Variables:
        return variables_for(data, self._code, self.augment)

    def __repr__(self) -> str:
        options = f", augment={self.augment}" * (self.augment is not None)
        if self.inits is not None:
            options += f", inits={os.fspath(self.inits)!r}" if isinstance(self.inits, str | Path) else ", inits=inits"
        return f"BUGS({repr(self.path) if self.path else 'code'}{options})"


def _text_of(path: str) -> str:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            content = file.read(4 * MOST_CHARACTERS + 4)
    except (OSError, ValueError) as error:
        raise ModelError(f"The model file {path!r} cannot be read: {getattr(error, 'strerror', error)}.") from None
    if content.startswith(b"CDOo"):
        raise ModelError(f"{path!r} is a WinBUGS document (.odc). Open it in WinBUGS, and save it as plain text.")
    try:
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")
