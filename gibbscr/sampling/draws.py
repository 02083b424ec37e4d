"""The draws of a run, read by the names of variables and of their parts."""

from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from types import MappingProxyType
from typing import cast

import numpy as np
from numpy.typing import NDArray

from gibbscr.chains.record import whole
from gibbscr.chains.selection import Part, UnknownVariable, entire, part
from gibbscr.chains.store import Store
from gibbscr.data.histories import Data
from gibbscr.engine import Variable
from gibbscr.program import Program


class Draws:
    """The part of a `Fit` that reads its draws, and the program and data that they belong to."""

    _store: Store

    @property
    def program(self) -> Program:
        """The model bound to its data, as the sampler saw it."""
        return self._store.record.program

    @property
    def data(self) -> Data:
        data = self._store.record.data
        if isinstance(data, dict):
            from gibbscr.bugs.inputs.data import Variables

            return cast(Data, Variables(data, self.program.declaration.get("source", "")))
        return data

    @property
    def chains(self) -> int:
        return self._store.record.settings.chains

    @property
    def draws(self) -> int:
        """The draws that each chain has so far."""
        return self._store.draws

    @property
    def names(self) -> tuple[str, ...]:
        """The posterior variables. `deviance` and `theta` can be read as well."""
        return tuple(variable.name for variable in self._store.record.variables if variable.group == "posterior")

    @property
    def variables(self) -> Mapping[str, Variable]:
        """Each variable's dims, coords, shape and kind."""
        return MappingProxyType(self._store.record.named)

    def dims(self, name: str) -> tuple[str, ...]:
        """The names of a variable's axes after chain and draw.

        Parameters
        ----------
        name
            A variable, or a part of one such as `phi[male]`.

        Returns
        -------
        tuple of str

        Examples
        --------
        >>> import gibbscr as cr
        >>> data = cr.simulate("dippers", seed=1).data
        >>> fit = cr.sample(cr.CJS(phi="~ sex"), data, chains=2, draws=100, seed=1, progress=False)
        >>> fit.dims("phi")
        ('sex',)
        """
        return self._find(name).kept.dims

    def coords(self, name: str) -> dict[str, tuple[str, ...]]:
        """The labels along each of a variable's axes.

        Parameters
        ----------
        name
            A variable, or a part of one such as `phi[male]`.

        Returns
        -------
        dict

        Examples
        --------
        >>> import gibbscr as cr
        >>> data = cr.simulate("dippers", seed=1).data
        >>> fit = cr.sample(cr.CJS(phi="~ sex"), data, chains=2, draws=100, seed=1, progress=False)
        >>> fit.coords("phi")
        {'sex': ('female', 'male')}
        """
        variable = self._find(name).kept
        return dict(zip(variable.dims, variable.coords, strict=True))

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __contains__(self, name: object) -> bool:
        return name in self.variables

    def __getitem__(self, name: str) -> NDArray:
        return self.read(name)

    def read(self, name: str, *, at_most: int | None = None, nan: bool = False) -> NDArray:
        """A new array of a variable's draws, as `fit[name]` gives it.

        Parameters
        ----------
        name
            A variable, or a part of one such as `phi[male, 1990]`, `phi[male]` or `N[1990:1995]`.
        at_most
            Thin each chain evenly to no more than so many draws. The same ones are kept of every variable.
        nan
            Give states as floats, with NaN where an animal has none, as before its marking. Otherwise a whole
            variable of states is int8, with -1 there. All other variables always have NaN for what is missing.

        Returns
        -------
        numpy.ndarray
            With the axes chain and draw, and then those of `dims`.

        Examples
        --------
        >>> import gibbscr as cr
        >>> data = cr.simulate("dippers", seed=1).data
        >>> fit = cr.sample(cr.CJS(phi="~ sex"), data, chains=2, draws=100, seed=1, progress=False)
        >>> fit.read("phi[male]", at_most=10).shape
        (2, 10)
        """
        step = 1 if at_most is None else max(1, -(-self.draws // whole("at_most", at_most, 1)))
        variable, _, places = self._find(name)
        if name == variable.name:
            values = self._store.read(name, step)
            return np.where(values < 0, np.float32("nan"), values) if nan and variable.kind == "state" else values
        first = int(places.min())
        draws = self._store.elements(variable.name, first, int(places.max()) + 1)[places - first, :, ::step]
        return np.ascontiguousarray(np.moveaxis(draws, (-2, -1), (0, 1)))

    def _variable(self, name: str) -> Variable:
        if name in self.variables:
            return self.variables[name]
        if name in ("z", "w") or any(output.name == name for output in self._store.record.program.outputs):
            raise UnknownVariable(f"This run did not keep {name}. Ask for it with --monitor (monitor= in Python).")
        near = "".join(f" Did you mean {match}?" for match in get_close_matches(str(name), self.variables, 1))
        raise UnknownVariable(f"This run has no variable {name!r}.{near} It has {', '.join(self.names)} and deviance.")

    def _find(self, label: str) -> Part:
        """A variable, or the part of one that the label names."""
        if isinstance(label, str) and label not in self.variables and "[" in label:
            return part(self._variable(label.partition("[")[0].strip()), label)
        return entire(self._variable(label))
