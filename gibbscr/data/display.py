"""What was read, in words."""

from gibbscr.data.histories import Data


def headline(data: Data) -> str:
    parts = [f"{data.animals} animals", f"{data.occasions} occasions"]
    parts += [f"{name} ({len(levels)} levels)" for name, levels in data.groups.items()]
    return (f"{data.source}: " if data.source else "") + ", ".join(parts)
