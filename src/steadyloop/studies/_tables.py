"""Reading a scenario's TOML into plain tables, and changing one setting in them."""

import copy
import re
import tomllib
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from steadyloop._base.errors import InputError
from steadyloop._base.files import StrPath, detect_encoding, read_bytes, read_text
from steadyloop.studies._expression import suggest
from steadyloop.studies._schema import table_types

MAX_BYTES = 256_000

# The TOML parser needs quadratic memory for a key of thousands of dotted parts.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*(?:[\w-]+|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')[ \t]*){32}""")
_ODD_SPACES = str.maketrans(
    dict.fromkeys("\xa0\u2009\u202f\u3000", " ") | dict.fromkeys("\u200b\ufeff")
)
# What the offending line holds, and the usual cause.
_SYNTAX_HINTS = (
    (r"^```", "Remove the lines of backticks, which belong to Markdown."),
    (r"[\u2018\u2019\u201c-\u201e\xab\xbb]", 'Replace the curly quotes by straight ones: ".'),
    (r"\u2212|\u2013", "Replace the typographic minus by -."),
    (r"=\s*-?\d+,\d", "Write decimals with a point, and no comma between thousands."),
    (r"[=,\[]\s*-?\.\d|\d\.(?!\d)", "A decimal point needs a digit on each side, as in 0.5."),
    (r"(?:^|[{,])\s*\w*[^\W\x00-\x7f]\w*\s*=", "Put a name with accents or Greek in quotes."),
    (r"=\s*(?:True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"\{[^}]*$", "A table in braces must fit on one line. Or give it a [heading] of its own."),
    (r"=\s*[^\s\"'\[{][^,}]*[A-Za-z*/(]|=\s*[A-Za-z]", "Put text and expressions in quotes."),
)
_NAMED_PARTS = ("parameters", "initial", "definitions", "dynamics")


def read_tables(path: StrPath) -> dict[str, Any]:
    """Return the content of a scenario file, not yet checked."""
    text = read_text(path, max_bytes=MAX_BYTES).translate(_ODD_SPACES)
    try:
        tables = _parse(text)
    except ValueError as error:
        raise InputError(f"{path}: {_explain(str(error), text)}") from None
    if not tables:
        raise InputError(f"{path} is empty. It needs [plant], [controller] and [simulation].")
    if "\ufffd" in repr(tables):
        warnings.warn(f"{path} has a damaged letter in a setting. Type it again.", stacklevel=3)
    elif not repr(tables).isascii() and Path(path).is_file():
        encoding = detect_encoding(read_bytes(path, max_bytes=MAX_BYTES), path)
        if not encoding.startswith("utf"):
            message = f"{path} is not Unicode, and was read as {encoding}."
            warnings.warn(f"{message} If its letters look wrong, save it as UTF-8.", stacklevel=3)
    return tables


def parse_value(text: str) -> Any:
    """Read a value from the command line: as TOML if it is that, and otherwise as a string."""
    try:
        return _parse(f"value = {text}")["value"]
    except ValueError:
        try:
            return float(text)  # Such as .5, which TOML refuses.
        except ValueError:
            return text.strip()


def split_assignment(text: str, option: str) -> tuple[str, str]:
    """Split the ``key=value`` given to a command-line `option`."""
    key, _, value = text.partition("=")
    if not key.strip() or not value.strip():
        raise InputError(f"{option} {text}: write key=value, such as {option} controller.kp=2.")
    return key.strip(), value.strip()


def flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted ``controller.kp`` as a table within a table."""
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def resolve(tables: dict[str, Any], key: str) -> str:
    """The full dotted key that `key` stands for. Any unambiguous ending of a key will do."""
    known = ["title"]
    for name, table in table_types(tables).items():
        known += [name, *(f"{name}.{field}" for field in table.model_fields)]
        content = tables.get(name)
        for part in _NAMED_PARTS:
            if isinstance(content, dict) and isinstance(content.get(part), dict):
                known += [f"{name}.{part}.{entry}" for entry in content[part]]
    plant = tables.get("plant")
    of_an_fmu = isinstance(plant, dict) and not plant.get("dynamics")  # Which knows its own names.
    users = [full for full in known if full.count(".") > 1 and full.endswith(f".{key}")]
    if key == "cues" and users and key not in tables:  # The user's name comes first.
        known.remove(key)
    if key in known or (of_an_fmu and key.startswith("plant.parameters.")):
        return key
    matches = [full for full in known if full.endswith(f".{key}")]
    if len(matches) > 1:
        # A key that the file leaves out must not hide a name of the user's, such as "angle".
        matches = [full for full in matches if not full.startswith("sweep.")]
        own = [full for full in matches if full.count(".") > 1 or _is_given(tables, full)]
        matches = own or matches
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"{key} is ambiguous. Write {' or '.join(matches)}.")
    choices = known if "." in key else dict.fromkeys(full.rpartition(".")[2] for full in known)
    raise InputError(f"there is no setting {key!r}. {suggest(key, choices)}")


def _is_given(tables: dict[str, Any], key: str) -> bool:
    table, _, name = key.partition(".")
    return isinstance(tables.get(table), dict) and name in tables[table]


def with_changes(tables: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `tables` with `changes` made in order. None removes a key."""
    tables = _with_dotted_parameters(copy.deepcopy(tables))
    for key, value in changes.items():
        *parents, last = resolve(tables, key).split(".", 2)
        table = tables
        for parent in parents:
            table = table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise InputError(f"{parent} should be a table of name = value.")
        if value is None:
            table.pop(last, None)
        else:
            table[last] = value.tolist() if hasattr(value, "tolist") else copy.deepcopy(value)
    return _with_dotted_parameters(tables)


def _with_dotted_parameters(tables: dict[str, Any]) -> dict[str, Any]:
    """Make one name of an FMU's ``inertia.J``, whether or not it was written in quotes."""
    plant = tables.get("plant")
    if isinstance(plant, dict) and isinstance(plant.get("parameters"), dict):
        flat = list(flatten(plant["parameters"]))
        plant["parameters"] = dict(flat)
        if len(flat) > len(plant["parameters"]):
            raise InputError("plant.parameters gives one name twice, in quotes and without.")
    return tables


def _parse(text: str) -> dict[str, Any]:
    try:
        tables = None if _DEEP_KEY.search(text) else tomllib.loads(text)
    except RecursionError:
        tables = None
    if tables is None or _deeper_than(tables, 8):
        raise ValueError("its keys or brackets are nested more than 8 deep")
    return tables


def _deeper_than(value: Any, depth: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    children = value.values() if isinstance(value, dict) else value
    return depth == 0 or any(_deeper_than(child, depth - 1) for child in children)


def _explain(message: str, text: str) -> str:
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", message)
    if not place:
        return f"{message.partition(';')[0]}."
    lines = text.rstrip().split("\n")
    number = min(int(place[1] or len(lines)), len(lines))
    line = lines[number - 1].strip()[:200]
    cause = message[: place.start()]
    code = line.partition("#")[0]
    hint = next((hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, code)), "")
    if "overwrite" in cause or "twice" in cause or "Duplicate" in cause:
        hint = "Each key and each table may be given only once."
    return f"line {number} is not valid TOML ({cause}): {line}\n{hint}".strip()
