"""A recipe's TOML file: options at the top, an optional sweep, and one source table."""

import re
import tomllib
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from semialg.algebra.expressions.symbols import as_timeout
from semialg.algebra.expressions.tokens import INVISIBLE, MINUS_SIGNS
from semialg.errors import SemialgError, unknown
from semialg.readers.files import (
    Content,
    PathLike,
    check_nesting,
    check_version,
    lower_keys,
    read_text,
    reading,
    too_deep,
    within,
)
from semialg.readers.source_tables import SOURCE_KEYS, Table, build_source, constant
from semialg.sources.source import Source

VERSION = 1
MAX_RECIPE_BYTES = 16 * 2**20
OPTIONS = (
    "degree",
    "samples",
    "delta",
    "threshold",
    "box",
    "seed",
    "rank",
    "refine",
    "slicer",
    "dimension",
    "within",
)
SWEPT = ("degree", "threshold", "samples", "seed", "order")
_TOP_KEYS = ("version", "variables", "timeout", *OPTIONS)

# What word processors and papers put in place of the characters that TOML wants.
_TYPESET = str.maketrans(
    {"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'"}
    | dict.fromkeys("\u00a0\u2002\u2003\u2009\u202f\u3000", " ")
    | dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys(INVISIBLE, "")
)


@dataclass(frozen=True)
class RecipeFile:
    """`options` are keywords of Recipe and `sweep` lists of their values, both as plain TOML values."""

    source: Source
    options: dict[str, Any]
    sweep: dict[str, list[Any]]
    timeout: float | None


def read_recipe_file(path: PathLike) -> RecipeFile:
    with reading(path) as file:
        document = lower_keys(_load(file).items())
        check_version(document.get("version", VERSION), VERSION)
        kind = _source_kind(document)
        options = {key: _option(key, document[key]) for key in OPTIONS if key in document}
        with within("[sweep]"):
            sweep = _sweep(document.get("sweep", {}), kind)
        table = Table.of(kind, document[kind], document.get("variables"), file.path.parent, _TOP_KEYS)
        timeout = as_timeout(_plain(document.get("timeout")))
        return RecipeFile(build_source(table), options, sweep, timeout)


def _load(content: Content) -> dict[str, Any]:
    text = read_text(content, MAX_RECIPE_BYTES)
    try:
        try:
            document = tomllib.loads(text, parse_float=Decimal)
        except tomllib.TOMLDecodeError:
            document = tomllib.loads(text.translate(_TYPESET), parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise _invalid(text, str(error)) from None
    except RecursionError:
        raise too_deep() from None
    except (ValueError, ArithmeticError):
        raise SemialgError("A number has thousands of digits. Rescale it.") from None
    check_nesting(document)
    return document


def _invalid(text: str, reason: str) -> SemialgError:
    found = re.search(r"at line (\d+)", reason)
    line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
    remedy = "Write key = value, with formulas and names in quotes and decimals as 0.5."
    if "\\" in line:
        remedy = "Write paths with / or in single quotes, and formulas without LaTeX commands."
    elif re.search("overwrite|twice", reason):
        remedy = "Give each key and table once."
    return SemialgError(
        f"This is not valid TOML: {reason}. {remedy}" + (f"\n    {line:.100}" if line else "")
    )


def _source_kind(document: dict[str, Any]) -> str:
    for key in (key for key in document if key not in (*_TOP_KEYS, "sweep", *SOURCE_KEYS)):
        homes = [f"[{kind}]" for kind, keys in SOURCE_KEYS.items() if key in keys]
        if homes:
            raise SemialgError(f"The key {key!r} is misplaced. Move it below {' or '.join(homes)}.")
        raise unknown("key", key, [*_TOP_KEYS, "sweep", *SOURCE_KEYS])
    kinds = [kind for kind in document if kind in SOURCE_KEYS]
    if len(kinds) != 1:
        found = " and ".join(f"[{kind}]" for kind in kinds) or "none"
        raise SemialgError(
            f"A recipe has exactly one source table, but this has {found}. "
            f"Give one of {', '.join(f'[{kind}]' for kind in SOURCE_KEYS)}."
        )
    return kinds[0]


def _option(key: str, value: Any) -> Any:
    with within(key):
        if key == "box" and isinstance(value, list):
            return [[float(constant(end)) for end in s] if isinstance(s, list) else _plain(s) for s in value]
        # Formulas keep their letter case.
        return value if key == "within" else _plain(value)


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in lower_keys(value.items()).items()}
    if isinstance(value, str):
        return value.strip().lower()
    return float(value) if isinstance(value, Decimal) else value


def _sweep(table: Any, kind: str) -> dict[str, list[Any]]:
    if not isinstance(table, dict):
        raise SemialgError("sweep must be a table of lists, such as degree = [2, 3, 4] below [sweep].")
    sweep: dict[str, list[Any]] = _plain(table)
    for key, values in sweep.items():
        if key not in SWEPT and key in _TOP_KEYS:
            raise SemialgError(f"{key!r} cannot be swept. Move it to the top of the file, above every table.")
        if key not in SWEPT:
            raise unknown("key", key, SWEPT)
        if not (isinstance(values, list) and values):
            raise SemialgError(f"{key} must be a list of one or more values, in square brackets.")
    if "order" in sweep and kind != "minimizers":
        raise SemialgError("order is that of a relaxation and needs [minimizers]. Sweep degree instead.")
    return sweep
