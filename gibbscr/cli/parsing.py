"""The parser of every command, in which no option can be dropped unnoticed.

Left alone, argparse keeps the last of a repeated option and says nothing. Here that is warned of for any option,
unless it is declared to gather its values.
"""

import argparse
import warnings
from typing import Any

from gibbscr.errors import GibbscrWarning


class Parser(argparse.ArgumentParser):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        for default_action in (None, "store"):
            self.register("action", default_action, Once)


def given(args: argparse.Namespace) -> set[str]:
    """The options with a value that stood on the command line, as opposed to those left at their defaults."""
    return vars(args).setdefault("given", set())


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def warn(message: str) -> None:
    warnings.warn(message, GibbscrWarning, stacklevel=2)


def warn_if_alone(args: argparse.Namespace, option: str, *partners: str) -> None:
    """For an option that acts only together with one of some others."""
    if getattr(args, option) and not any(getattr(args, partner) for partner in partners):
        warn(f"{flag(option)} has no effect without {' or '.join(map(flag, partners))}.")


class _Recording(argparse.Action):
    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, values: Any, option: str | None = None
    ) -> None:
        if option and self.dest in given(namespace):
            values = self.again(getattr(namespace, self.dest), values, option)
        else:
            values = self.first(values)
        if option:
            given(namespace).add(self.dest)
        setattr(namespace, self.dest, values)

    def first(self, value: Any) -> Any:
        return value

    def again(self, earlier: Any, value: Any, option: str) -> Any:
        raise NotImplementedError


class Once(_Recording):
    """An option with one value."""

    cure = ""

    def again(self, earlier: Any, value: Any, option: str) -> Any:
        if value != earlier:
            shown = ",".join(map(str, value)) if isinstance(value, list) else value
            warn(f"{option} was given more than once, and only the last, {shown}, is used.{self.cure}")
        return value


class OneModel(Once):
    """An option of the model, in a command that fits one."""

    cure = " To fit each and rank the models, use `gibbscr select` with the same options."


class Alternatives(_Recording):
    """An option of the model, in a command that fits a set. Its value is a list, unless it is the default."""

    def first(self, value: Any) -> Any:
        return [value]

    def again(self, earlier: Any, value: Any, option: str) -> Any:
        return earlier if value in earlier else [*earlier, value]


class Joined(_Recording):
    """A list with commas, which may be given in parts."""

    def again(self, earlier: Any, value: Any, option: str) -> Any:
        return f"{earlier},{value}" if isinstance(value, str) else [*earlier, *value]
