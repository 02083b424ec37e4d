"""Find the model in a text, which may be the model alone, a whole R script, or a page of a PDF."""

import re
from itertools import pairwise

from gibbscr.bugs.language.parser import COMMENT, Parser
from gibbscr.bugs.language.syntax import Call, Code, Name, Statement
from gibbscr.data.readers.printed import as_typed
from gibbscr.data.wording import listed
from gibbscr.errors import ModelError

MOST_CHARACTERS = 2_000_000
"""Far beyond any published model. A larger file is something else."""

_MODEL = re.compile(r"(?<![\w.])(?:model\s*;?|nimbleCode\s*\((?:\s*code\s*=)?)\s*\{")
_MODEL_AS_FUNCTION = re.compile(r"\bfunction\s*\(\s*\)\s*\{(?=[^~]{0,2000}~\s*d\w+\s*\()")  # as R2jags takes it
_DATA_BLOCK = re.compile(r"(?<![\w.])data\s*\{")
_DECLARATIONS = re.compile(r"""(?:^|["'])\s*var\s+(?=[^\W\d])""", re.MULTILINE)
_STOCHASTIC = re.compile(r"~\s*d\w+\s*\(")
_LINE_NUMBER = re.compile(r"^[ \t]*([0-9]{1,6})[.:]?(?=\s|$)", re.MULTILINE)
_MARGIN_SHARE = 0.8  # of the lines. The others are the ends of long lines that the printer has broken.


def parse(text: str) -> Code:
    if len(text) > MOST_CHARACTERS:
        raise ModelError(f"The model has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}.")
    text = _without_margin(as_typed(text.replace("\r\n", "\n").replace("\r", "\n")))
    uncommented = COMMENT.sub(lambda comment: " " * len(comment[0]), text)  # with every position as in the text
    openings = list(_MODEL.finditer(uncommented)) or list(_MODEL_AS_FUNCTION.finditer(uncommented))
    if len(openings) > 1:
        lines = listed(text.count("\n", 0, opening.start()) + 1 for opening in openings)
        raise ModelError(
            f"This file holds {len(openings)} models, at lines {lines}. Copy the one to fit into a file of its own."
        )
    data: list[Statement] = []
    declared: list[Name] = []
    if openings:
        (opening,) = openings
        before, is_nimble = uncommented[: opening.start()], opening[0].startswith("nimble")
        if declarations := _DECLARATIONS.search(before):
            declared = Parser(text, declarations.end(), is_nimble).declarations()
        parser = Parser(text, opening.end() - 1, is_nimble)
        model = parser.block((), last=True)
        after = uncommented[parser.end :]
        if block := _DATA_BLOCK.search(before) or _DATA_BLOCK.match(uncommented, len(text) - len(after.lstrip())):
            data_parser = Parser(text, block.end() - 1, is_nimble)
            data = data_parser.block((), last=True)
            after = uncommented[max(parser.end, data_parser.end) :]
        # One brace too many would drop the rest of the model without a word. In a script, that ends at a quote.
        rest = re.split("[\"']", after)[0]
        if opening[0].startswith("model") and (_STOCHASTIC.search(rest) or rest.strip().endswith("}")):
            parser.fail(
                "this `}` closes the model, but more of it follows. Remove a `}`, or add the `{` that it lacks."
            )
    else:
        parser, model = Parser(text, 0, nimble=False), []
        while parser.kind != "end":
            model += parser.block(())
    if not any(statement.stochastic for statement in model):
        raise ModelError("There is no BUGS model here: expected `model { ... }` with at least one `~` in it.")
    names_arguments = any(isinstance(statement.value, Call) and any(statement.value.keywords) for statement in model)
    warnings = tuple(parser.warnings[:1])
    return Code(text, tuple(data), tuple(model), tuple(declared), warnings, nimble=parser.nimble or names_arguments)


def _without_margin(text: str) -> str:
    """Printed code may have a number before each line, and code from R's console has a > or a +."""
    lines = [line for line in text.split("\n") if line.strip()]
    numbers = [int(found[1]) for line in lines if (found := _LINE_NUMBER.match(line))]
    is_numbered = len(numbers) > _MARGIN_SHARE * len(lines) and all(a < b for a, b in pairwise(numbers))
    if is_numbered and len(numbers) > 1:
        return _LINE_NUMBER.sub("", text)
    if lines and lines[0].startswith(">") and sum(line[0] in ">+" for line in lines) > _MARGIN_SHARE * len(lines):
        return re.sub(r"^[>+]", "", text, flags=re.MULTILINE)
    return text
