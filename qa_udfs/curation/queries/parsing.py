"""Read `[NAME=]TEXT|IMAGE`, and tell words from the path of an image. No Spark."""

import hashlib
import io
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps

from qa_udfs.errors import InputError
from qa_udfs.inputs.file_kinds import extension, is_image_name
from qa_udfs.storage.locations import Location
from qa_udfs.tables.scores import LABEL_NAMES

DEFAULT_NAME = "match"
IN_MEMORY = "memory://"  # with a hash, what is recorded of an image that has no file
_NAMED = re.compile(r"(?![.~])([\w.-]*)=(.*)", re.DOTALL)
# A root, a URI, a row of a table's file, or one word that has a folder and an extension.
_PATH = re.compile(r"(~|\.\.?)?/.*|\w+://.*|file:/.*|\S+\.\w+#\S+|\S+/\S*\.[A-Za-z]\w{1,4}", re.DOTALL)
_USUAL_EXTENSIONS = ("jpg", "jpeg", "png", "webp")
# Commands give columns of these names a meaning, or add them.
_OUR_NAMES = {*LABEL_NAMES, *"path status error sha256 width height quality kind folder small split content".split()}
# Spark does not read these as a column wherever they stand in a condition or a query.
_SQL_WORDS = set("true false null not and or case distinct all from interval".split())


@dataclass(frozen=True)
class Query:
    name: str  # of its column
    text: str  # the words, or where the image is
    image: Location | bytes | np.ndarray | None = field(default=None, compare=False, repr=False)

    def __str__(self) -> str:
        """As --query takes it."""
        return self.text if self.name == DEFAULT_NAME and not _NAMED.match(self.text) else f"{self.name}={self.text}"


def parse_queries(given: Any, folder: Path | None = None) -> tuple[Query, ...]:
    """One query, a list of them, or a mapping from their names. Empty text alone gives none.

    Paths start from `folder`, or else from the working directory.
    """
    folder = folder or Path()
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        values = given if isinstance(given, list | tuple) else [given]
        if all(each is None or (isinstance(each, str) and not each.strip()) for each in values):
            return ()
        pairs = [_split_name(each, folder) for each in values]
    queries = tuple(_query(_checked_name(name), value, folder) for name, value in pairs)
    names = [each.name.lower() for each in queries]
    if repeated := next((each.name for each in queries if names.count(each.name.lower()) > 1), None):
        raise InputError(f'--query: two queries are called {repeated!r}; give each its own name, as in cat="a cat"')
    return queries


def given_queries(given: Any) -> tuple[Query, ...]:
    """As `parse_queries`, where there is no recipe whose queries empty text could unset."""
    if not (queries := parse_queries(given)) and given not in (None, (), []):
        raise InputError("--query is empty")
    return queries


def relative_query(query: str, folder: Path) -> str:
    """The text of a Query, with the path of a local image starting from `folder`."""
    if not (found := re.fullmatch(r"(\w+=)?(/.*)", query, re.DOTALL)):
        return query
    path = os.path.relpath(Path(found[2]).parent.resolve() / Path(found[2]).name, folder.resolve())
    is_plain = path.startswith("../") or (is_image_name(path) and not re.search("[=~:]", path))
    return (found[1] or "") + (path if is_plain else f"./{path}")


def _split_name(given: Any, folder: Path) -> tuple[str, Any]:
    named = _NAMED.match(given) if isinstance(given, str) else None
    return (named[1], named[2]) if named and not os.path.isfile(folder / given) else (DEFAULT_NAME, given)  # noqa: PTH113


def _checked_name(name: Any) -> str:
    if not (isinstance(name, str) and re.fullmatch(r"[^\W\d_]\w*", name)):
        raise InputError(
            f"--query: {name!r} cannot name a column; begin with a letter, and go on with letters, digits and _."
            f" If the = is part of the words, put {DEFAULT_NAME}= before them"
        )
    if name.lower() in _OUR_NAMES | _SQL_WORDS:
        owner = "SQL" if name.lower() in _SQL_WORDS else "a score table"
        raise InputError(f"--query: {name!r} has a meaning in {owner}; choose another name, such as {name}_match")
    return name


def _query(name: str, value: Any, folder: Path) -> Query:
    if isinstance(value, str) and not value.strip():
        raise InputError("--query is empty" if name == DEFAULT_NAME else f"--query: nothing follows {name}=")
    if isinstance(value, str) and not _is_path(value.strip(), folder):
        if re.search(r"[\ud800-\udfff]", value):
            raise InputError(f"--query: {value!r} is not UTF-8; check the terminal's encoding")
        return Query(name, " ".join(value.split()))
    if isinstance(value, str | os.PathLike):
        path = os.fspath(value).strip()
        location = Location.parse(path if re.match(r"~/|file:/|\w+://", path) else folder.absolute() / path)
        return Query(name, str(location), location)
    value = _encoded(value) if isinstance(value, Image.Image) else value
    if not isinstance(value, bytes | bytearray | memoryview | np.ndarray):
        raise InputError(f"a query is words, or an image's path, bytes, array or PIL image, not {value!r:.60}")
    data = value.tobytes() if isinstance(value, np.ndarray) else bytes(value)
    text = IN_MEMORY + hashlib.sha256(data).hexdigest()[:16]
    return Query(name, text, value if isinstance(value, np.ndarray) else data)


def _is_path(text: str, folder: Path) -> bool:
    """A path need not exist, so that a mistyped one is an error. A plain word is never one, whatever it names."""
    if is_image_name(text) or _PATH.fullmatch(text) or (re.search("[./]", text) and os.path.lexists(folder / text)):
        return True
    is_in_folder = "/" in text and os.path.isdir(folder / text.partition("/")[0])  # noqa: PTH112
    return " " not in text and (is_in_folder or bool(get_close_matches(extension(text), _USUAL_EXTENSIONS, 1, 0.65)))


def _encoded(image: Image.Image) -> bytes:
    """As a file, so that its transparency and colours are treated as those of the table's images were."""
    file = io.BytesIO()
    ImageOps.exif_transpose(image).save(file, "PNG" if image.mode in ("P", "L", "RGB") else "TIFF")
    return file.getvalue()
