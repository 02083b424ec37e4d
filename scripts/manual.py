"""Run the examples in pages of the manual, and bring their output and figures up to date.

    python scripts/manual.py                # the pages in PAGES
    python scripts/manual.py guide --check  # only say where the output has moved by more than Monte Carlo error

A page's `sh`, `python` and `r` blocks run in turn, in a folder that holds docs/examples. A `text` block shows the
output of the block before it. A comment before it, such as <!-- paragraphs 0 -2 -->, picks paragraphs of that, and
<!-- lines 0:9 --> picks lines. A picture in docs/images is replaced by the file of its name that the page made.
"""

import argparse
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

DOCS = Path(__file__).resolve().parents[1] / "docs"
PAGES = ("guide", "spatial", "results", "plots", "checking", "simulation", "data", "formulas", "ages", "synchrony")
_BLOCK = re.compile(r"(?:<!-- (paragraphs|lines) ([-\d: ]+) -->\n)?^```(sh|python|r|text)\n(.*?)^```", re.S | re.M)
_NUMBER = re.compile(r"(?<![\w.\[,])-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?(?![\w\]%])")
_WIDTH = 100
_COLOURS = 128  # of a picture, which keeps it small
# Two runs with an effective sample of 1,000 differ in a tail quantile by about 0.12 posterior sd. Five times that:
_SDS = 0.6
_VARYING = re.compile(r"R-hat|draws|burn-in")
"""Sentences about the run itself, whose numbers and worst variables follow the seed."""


def _shell(script: str) -> None:
    from gibbscr.cli import main

    for line in script.replace("\\\n", " ").splitlines():
        name, *words = shlex.split(line, comments=True)
        if name == "head":
            print(*Path(words[1]).read_text().splitlines()[: -int(words[0])], sep="\n")
        elif name != "gibbscr":
            raise ValueError(f"The manual's commands are gibbscr and head, not {line}")
        elif words[-2] == ">" if len(words) > 2 else False:
            with Path(words[-1]).open("w") as file, redirect_stdout(file):
                _require(main(words[:-2]), line)
        else:
            _require(main(words), line)


def _r(script: str) -> None:
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    done = subprocess.run(["Rscript", "-"], input=script, capture_output=True, text=True, env=environment)
    print(done.stdout, end="")
    _require(done.returncode, f"R, which said {done.stderr},")


def _require(status: int, line: str) -> None:
    if status:
        raise RuntimeError(f"{line} ended with status {status}")


def _excerpt(output: str, unit: str | None, choice: str) -> str:
    joint = "\n\n" if unit == "paragraphs" else "\n"
    parts, chosen = output.strip("\n").split(joint), []
    for word in (choice or ":").split():
        ends = [int(end) if end else None for end in word.split(":")]
        chosen += parts[slice(*ends)] if len(ends) > 1 else [parts[ends[0] or 0]]
    return "".join(f"{_wrapped(line)}\n" for line in joint.join(chosen).splitlines())


def _wrapped(line: str) -> str:
    if not line.startswith("gibbscr fit"):
        return textwrap.fill(line, _WIDTH) if len(line) > _WIDTH else line
    # A command is broken only before an option, and stays one command.
    options = textwrap.wrap(re.sub(r" (?!--)", "\0", line), _WIDTH - 2, break_on_hyphens=False)
    return " \\\n    ".join(options).replace("\0", " ")


def run(page: str, folder: Path, start: str = "") -> list[tuple[re.Match[str], str]]:
    """Each `text` block of a page, with what it should show now. `start` is a heading to begin at."""
    text = (DOCS / f"{page}.md").read_text(encoding="utf-8")
    shutil.copytree(DOCS / "examples", folder, dirs_exist_ok=True)
    names: dict[str, Any] = {}
    found: list[tuple[re.Match[str], str]] = []
    output = ""
    with chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for block in _BLOCK.finditer(text, text.index(start)):
            unit, choice, language, code = block.groups()
            if language == "text":
                found.append((block, _excerpt(output, unit, choice)))
                continue
            printed, said = io.StringIO(), io.StringIO()
            try:
                with redirect_stdout(printed), redirect_stderr(said):
                    exec(code, names) if language == "python" else {"sh": _shell, "r": _r}[language](code)
            except Exception as error:
                error.add_note(said.getvalue()[-2000:])
                raise
            output = printed.getvalue().replace(f"{folder.resolve()}/", "")
    return found


def differences(shown: str, printed: str) -> Iterator[str]:
    """Where a page's block and today's output differ in their words, or in numbers by more than Monte Carlo error."""
    old, new = (_statements(text) for text in (shown, printed))
    if len(old) != len(new):
        yield f"{shown}\nis now\n{printed}"
        return
    header: list[str] = []
    for one, other in zip(old, new, strict=True):
        header = one.split() if not _NUMBER.search(one) else header
        if _VARYING.search(one):
            same = one.split()[:2] == other.split()[:2]
        else:
            numbers = [_NUMBER.findall(line) for line in (one, other)]
            same = _NUMBER.sub("#", one).split() == _NUMBER.sub("#", other).split() and _close(header, *numbers)
        if not same:
            yield f"{one}\nis now\n{other}"


def _statements(text: str) -> list[str]:
    """The lines of a table, or the sentences of prose, however they were wrapped."""
    found: list[str] = []
    for paragraph in text.strip("\n").split("\n\n"):
        table = "  " in paragraph.strip()
        found += paragraph.splitlines() if table else re.split(r"(?<=\.) (?=[A-Z])", " ".join(paragraph.split()))
    return found


def _close(header: list[str], old: list[str], new: list[str]) -> bool:
    values = [[float(word.replace(",", "")) for word in words] for words in (old, new)]
    summary = header[:2] == ["mean", "sd"] and len(old) >= 5
    for place, (word, one, other) in enumerate(zip(old, *values, strict=True)):
        decimals = len(word.partition(".")[2])
        if summary and place >= 5:  # the diagnostics, which the verdict judges
            break
        # Elsewhere whole numbers are counts of the data, one decimal is a criterion's, and more are a probability's.
        allowed = (
            _SDS * values[0][1] + 10**-decimals if summary else {0: 0, 1: 1.0}.get(decimals, 0.1 * max(1, abs(one)))
        )
        if abs(one - other) > allowed:
            return False
    return True


def pictures(page: str) -> list[str]:
    return re.findall(r"\]\(images/([\w-]+\.png)\)", (DOCS / f"{page}.md").read_text(encoding="utf-8"))


def _update(page: str, folder: Path, blocks: list[tuple[re.Match[str], str]]) -> None:
    from PIL import Image

    path = DOCS / f"{page}.md"
    text = path.read_text(encoding="utf-8")
    for block, output in reversed(blocks):
        text = text[: block.start(4)] + output + text[block.end(4) :]
    path.write_text(text, encoding="utf-8")
    for name in pictures(page):
        if (folder / name).exists():
            Image.open(folder / name).convert("RGB").quantize(_COLOURS).save(DOCS / "images" / name, optimize=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pages", nargs="*", default=PAGES, help="names in docs, without .md")
    parser.add_argument("--check", action="store_true", help="write nothing")
    args, moved = parser.parse_args(), []
    for page in args.pages:
        with tempfile.TemporaryDirectory() as folder:
            blocks = run(page, Path(folder))
            moved += [f"{page}.md: {text}" for block, output in blocks for text in differences(block[4], output)]
            if not args.check:
                _update(page, Path(folder), blocks)
    print(*moved, sep="\n\n")
    return int(args.check and bool(moved))


if __name__ == "__main__":
    sys.exit(main())
