"""The options of `select` by name, their types, and the TOML file that holds them. No Spark."""

import io
import json
import os
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from qa_udfs.curation.queries.parsing import IN_MEMORY, parse_queries, relative_query
from qa_udfs.errors import InputError, OutputError
from qa_udfs.storage.file_outputs import FileOutput
from qa_udfs.storage.locations import LocalPath, Location
from qa_udfs.text.decoding import possible_encodings, text_lines

_FLAG, _WHOLE, _NUMBER, _TEXT = "true or false", "a whole number", "a number", "text"
_TEXTS, _COMMAS = "text or a list of texts", "text or a list"
_AMOUNT = 'a whole number, or text such as "20%"'
_TYPES: dict[str, Any] = {_FLAG: bool, _WHOLE: Integral, _NUMBER: Real, _AMOUNT: Integral | str}
# In the order in which a recipe is saved.
KINDS = {
    "query": _TEXTS,
    "audit": _TEXT,
    "where": _TEXT,
    "object-rows": _FLAG,
    "distinct": _FLAG,
    "near-distinct": _FLAG,
    "not-like": _TEXTS,
    "similarity": _NUMBER,
    "scenes": _FLAG,
    "top": _AMOUNT,
    "by": _TEXT,
    "lowest": _FLAG,
    "per": _TEXTS,
    "diverse": _FLAG,
    "leave": _COMMAS,
    "decisions": _TEXT,
    "split": _COMMAS,
    "group-by": _TEXT,
    "seed": _WHOLE,
    "format": _TEXT,
    "resize": _WHOLE,
    "with-bytes": _FLAG,
    "link": _FLAG,
    "shard-size": _WHOLE,
    "dropped": _TEXT,
    "overwrite": _FLAG,
}
_HEADER = "# Options for `qa-udfs select SCORES OUTPUT --recipe FILE`. Paths are relative to this file.\n"
_PATHS = ("audit", "not-like", "decisions", "dropped")


def checked(options: Mapping[str, Any], source: str, folder: Path | None = None, joiner: str = "-") -> dict[str, Any]:
    """`options` as JSON values or queries, with absolute paths. Empty text becomes None, which turns an option off.

    Paths are relative to `folder`, or else to the working directory. `joiner` joins the words of the names that are
    given. Errors begin with `source`.
    """
    found, keys = dict[str, Any](), {key.replace("-", joiner): key for key in KINDS}
    for name, value in options.items():
        if not (key := keys.get(name)):
            nearest = get_close_matches(name.lower().strip("-"), keys, 1)
            hint = f"did you mean {nearest[0]}?" if nearest else f"there are {', '.join(keys)}"
            raise InputError(f"{source}: there is no option {name!r}; {hint}")
        if key == "query":
            found[key] = parse_queries(value, folder) or None
            continue
        kind, is_list = KINDS[key], isinstance(value, list | tuple) and KINDS[key] in (_TEXTS, _COMMAS)
        items = [os.fspath(each) if isinstance(each, os.PathLike) else each for each in (value if is_list else [value])]
        items = [each for each in items if not (each is None or (isinstance(each, str) and not each.strip()))]
        allowed = Real | str if is_list and key == "split" else _TYPES.get(kind, str)
        if not all(isinstance(each, allowed) and isinstance(each, bool) == (kind == _FLAG) for each in items):
            raise InputError(f"{source}: {name} must be {kind}, not {value!r}")
        items = [int(each) if kind != _FLAG and isinstance(each, Integral) else each for each in items]
        items = [_absolute(each, folder) for each in items] if key in _PATHS and items != [IN_MEMORY] else items
        items = [",".join(map(str, items))] if items and kind == _COMMAS else items
        found[key] = None if not items else items if kind == _TEXTS else items[0]
    return found


def read_recipe(file: Path) -> dict[str, Any]:
    """The options in a recipe, as `checked` gives them."""
    try:
        data = file.read_bytes()
        options = tomllib.loads("".join(text_lines(io.BytesIO(data), next(iter(possible_encodings(data)), "utf-8"))))
    except OSError as error:
        raise InputError(f"cannot read the recipe {file}: {error.strerror}") from error
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f'{file} is not TOML, with lines such as where = "quality >= 45": {error}') from error
    return checked(options, str(file), file.parent.resolve())


def needs_saving(file: Path, options: Mapping[str, Any], *, overwrite: bool) -> bool:
    """False if `file` holds these options already, so that its comments stay. Raises if it must not be replaced."""
    if file.is_dir():
        raise OutputError(f"{file} is a folder; name a file")
    if not (file.is_file() and file.stat().st_size):
        return True
    try:
        earlier = read_recipe(file)
    except InputError:
        raise OutputError(f"{file} is not a valid recipe, and stays; choose another name") from None
    is_same = _lines(earlier, file) == _lines(options, file)
    if not (is_same or overwrite):
        raise OutputError(f"{file} holds another recipe; add --overwrite to replace it")
    return not is_same


def save_recipe(file: Path, options: Mapping[str, Any]) -> None:
    text = _HEADER + _lines(options, file)
    FileOutput(file, overwrite=True, signature=b".").write(lambda draft: draft.write_text(text, encoding="utf-8"))


def _lines(options: Mapping[str, Any], file: Path) -> str:
    lines = []
    for key in (each for each in KINDS if options.get(each) is not None):
        value = options[key]
        if key == "query":
            value = [relative_query(str(each), file.parent) for each in value]
        elif key in _PATHS:
            value = [_relative(each, file) for each in value] if isinstance(value, list) else _relative(value, file)
        # JSON writes these values as TOML does.
        lines.append(f"{key} = {json.dumps(value, ensure_ascii=False)}\n".replace("\x7f", r"\u007f"))
    return "".join(lines)


def _absolute(given: str, folder: Path | None) -> str:
    location = Location.parse(given)
    is_relative = folder and isinstance(location, LocalPath) and not given.startswith(("~", "file:"))
    return str(Location.parse(folder / given) if folder and is_relative else location)


def _relative(stored: str, file: Path) -> str:
    if not isinstance(location := Location(stored), LocalPath):
        return stored
    return os.path.relpath(location.path.parent.resolve() / location.path.name, file.parent.resolve())
