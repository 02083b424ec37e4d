"""Writing a picture or a page to a file, without harm to what is there."""

import os
import secrets
from pathlib import Path

from gibbscr.chains.disk import explained
from gibbscr.errors import RunError


def require_free(path: str | os.PathLike[str], force: bool, *, run: Path | None = None) -> Path:
    """The place to write to, if it may be written. Even `force` does not replace `run`, the file of the draws."""
    try:
        target = Path(os.path.realpath(os.path.expanduser(path)))
    except (TypeError, ValueError) as error:
        raise RunError(f"A file is named by its path, not by {path!r}.") from error
    if not target.parent.is_dir():
        raise RunError(f"Cannot write {path}: there is no folder {target.parent}. Make it, or choose another name.")
    if target.exists():
        if not target.is_file():
            raise RunError(f"Cannot write {path}: it is a folder or a device. Name a file.")
        if run and run.exists() and target.samefile(run):
            raise RunError(f"{path} holds the run itself. Choose another name.")
        if not force:
            raise RunError(
                f"{path} already exists. Choose another name, or replace it with --force (force=True in Python)."
            )
    return target


def write(target: Path, content: bytes) -> None:
    """All or nothing: a write that fails leaves any earlier file as it was."""
    scratch = target.with_name(f".gibbscr-{secrets.token_hex(4)}")
    with explained(target, "Choose a folder with room, in which you may write."):
        try:
            scratch.write_bytes(content)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
