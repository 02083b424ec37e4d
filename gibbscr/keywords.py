"""A message about the command line's flags, in the terms of Python's keywords."""

import re

import gibbscr

_SWITCHES = {"as_printed", "conditional", "counts", "drop_incomplete", "force", "hdi", "recovery", "resume"}
_OTHERS = {"keep_zeros": 'zeros="keep"', "no_site": "site=None", "no_checks": "checks=False", "pooled": "by=[]"}
_RENAMED = {"prior": "priors", "value": "values"}
_LISTS = {"histories", "intervals", "secondary", "occasions", "inp_covariates", "factors", "missing", "states", "time"}
_LISTS |= {"span", "axes"}
_NAMING = {"freq", "id", "sheet", "dead", "unseen", "unknown", "state", "period", "blank", "encoding", "layout", "age"}
_ASIDE = re.compile(r" \((?:in Python, [^()]*|[^()]*=[^()]* in Python|\w+=)\)")
_VALUES = (
    r'"[^"]*"',
    r"'[^']*'",
    r"(?=\S*(?:\d|=|,\w)|[A-Z]{2})[^\s;]*[^\s.,;:)]",  # in capitals, or with a digit, an = or a list
    r"[.,](?=\s|$)",
    r"(?<=--model )[a-z][a-z-]*",
    r"(?:month|day|missing|markov|random|none)\b",
)
_OFFER = re.compile(r"\b(?:add|use|with|as in|reordering)(?: --[a-z-]+(?:[ =][^\s\"']+)?)+")
_WORD = re.compile(
    r"(--[a-z-]+)(?:=| (?!(?:or|and|to|too|if|is|as|for|in|on|at|of|when|instead|the|a)\b|--))(\S*[^\s.,;:)])"
)
# A flag inside a whole command stays as it is.
_FLAG = re.compile(
    rf"`gibbscr [^`]*`|: gibbscr .*|(?<![^\s(])--(?P<flag>[a-z][a-z-]*)(?: (?P<value>{'|'.join(_VALUES)}))?"
)


def with_keywords(message: str) -> str:
    """`--season-start 07-01` becomes `season_start="07-01"`, and `--force` becomes `force=True`."""
    if "--" not in message:
        return message
    message = _OFFER.sub(lambda offer: _WORD.sub(_quoted, offer[0]), _ASIDE.sub("", message))
    return _FLAG.sub(_keyword, message)


def _quoted(found: re.Match[str]) -> str:
    """In a cure, the word after a flag that takes a column or a code is its value, whatever it looks like."""
    if found[1][2:].replace("-", "_") not in (*_LISTS, *_NAMING) or "," in found[2] or found[2].isdigit():
        return f"{found[1]} {found[2]}"
    return f'{found[1]} "{found[2]}"'


def _keyword(found: re.Match[str]) -> str:
    if not found["flag"]:
        return found[0]
    name, value = found["flag"].replace("-", "_"), found["value"] or ""
    if name == "model":
        # A family's class starts with its name, as RobustDesign does with robust.
        classes = (own for own in gibbscr.__all__ if own[0].isupper())
        own = value and next((own for own in classes if own.lower().startswith(value.replace("-", ""))), "")
        return (
            f"gibbscr.{own}()"
            if own
            else f'gibbscr.published("{value}")'
            if value.islower()
            else f"the model {value}".strip()
        )
    if name in _OTHERS or (name in _SWITCHES and not value.startswith(('"', "'"))):
        return f"{_OTHERS.get(name, f'{name}=True')} {value}".strip()
    return f"{_RENAMED.get(name, name)}={_literal(name, value)}"


def _literal(name: str, value: str) -> str:
    if not value or value[0] in "\"'" or re.fullmatch(r"-?[\d.]*\d", value):
        return value
    if name == "groups" and "=" in value:
        key, _, levels = value.partition("=")
        return f'{{"{key}": {_literal("factors", levels)}}}'
    if name in _LISTS and "," in value:
        return f"[{', '.join(_literal('', own) for own in value.split(','))}]"
    return f'"{value}"'
