"""The numbers of animals in the mask that a spatial model reports: by session and group, and in all groups."""

from gibbscr.engine.layouts import Floats
from gibbscr.engine.outputs import Variable
from gibbscr.program.encounters import Habitat


class Sizes:
    def __init__(self, habitat: Habitat) -> None:
        self._shape = len(habitat.sessions), len(habitat.groups)
        session, group = habitat.dims
        self._sessions = [(session, habitat.sessions)] if len(habitat.sessions) > 1 else []
        self._groups = [(group, habitat.groups)] if len(habitat.groups) > 1 else []

    def variables(self) -> list[Variable]:
        total = [Variable.of("N.total", "population", *self._sessions)] if self._groups else []
        return [Variable.of("N", "population", *self._sessions, *self._groups), *total]

    def convert(self, sizes: Floats) -> dict[str, Floats]:
        """From (draws, populations)."""
        table = sizes.reshape(len(sizes), *self._shape)
        values = {"N": table, "N.total": table.sum(axis=2)}
        return {
            variable.name: values[variable.name].reshape(len(sizes), *variable.shape) for variable in self.variables()
        }
