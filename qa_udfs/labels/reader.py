"""Find the names in a label file, with their ratings or their classes."""

import io
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from qa_udfs.errors import InputError, LabelError
from qa_udfs.text.cells import DELIMITERS, cleaned_lines, read_sheets, split_cells, without_guard
from qa_udfs.text.decoding import possible_encodings, text_lines
from qa_udfs.text.dialects import Dialect, Line, detect_dialect, stated_delimiter

# Headers are compared without case, spaces or punctuation. Earlier names win.
_NAMES = (
    *("path", "filepath", "imagepath", "file", "filename", "imagename", "imagefile", "imgname", "distimg"),
    *("image", "img", "photo", "picture", "name", "key", "imageid", "id"),
)
_OPINIONS = ("mos", "dmos")
_RATINGS = ("moszscore", "meanopinionscore", "score", "rating", "qualityscore", "quality")
_CLASSES = ("label", "labels", "class", "classname", "labelname", "category", "tag")
# `label` also writes each image's hash, and how it came to be shown.
SHA256, CHOSEN, RANDOM = "sha256", "chosen", "random"
DECISION = "decision"  # in a file for `select`, this column wins over `label`, which may be the table's own
_REFERENCES = ("reference", "ref", "refimg", "refname", "referenceimage", "scene")
_DISTORTIONS = ("distortion", "distortiontype", "disttype")
_UNRATED = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_UNCLASSIFIED = {"", "#n/a"}  # `none` and `na` may well be classes
TITLE_LINES = 30


@dataclass(frozen=True)
class LabelOptions:
    name_col: str | None = None
    score_col: str | None = None
    higher_is_better: bool | None = None
    encoding: str | None = None
    classes: bool = False  # whether to read classes, and not ratings
    may_be_empty: bool = False  # whether a header without any label is a valid file


class Label(NamedTuple):
    name: str
    rating: float
    reference: str | None = None
    distortion: str | None = None
    line: int = 0
    category: str = ""  # its class, in a file of classes; the rating is then 0
    sha256: str = ""
    chosen: str = ""

    @property
    def text(self) -> str:
        """Its class or its rating."""
        return self.category or f"{self.rating:g}"


@dataclass(frozen=True)
class Labels:
    rows: list[Label]
    higher_is_better: bool
    direction_from: str
    encoding: str | None = None
    unrated: list[str] = field(default_factory=list)


class Layout(NamedTuple):
    """The header, if there is one, and the number of each column."""

    header: list[str] | None
    name: int
    rating: int  # or class
    reference: int | None = None
    distortion: int | None = None
    sha256: int | None = None
    chosen: int | None = None

    def values(self, cells: list[str]) -> list[str]:
        """A line's cells, in the order of the fields above."""
        return [without_guard(cells[at]) if at is not None and at < len(cells) else "" for at in self[1:]]


def read_labels(path: str | Path, options: LabelOptions | None = None) -> list[Labels]:
    """Each distinct reading of the file: one, unless it is in a code page that only the photos can tell."""
    options = options or LabelOptions()
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise LabelError(f"cannot read the label file {path}: {error.strerror}") from error
    found: dict[tuple[Label, ...], Labels] = {}
    failures = []
    possible, name = possible_encodings(data), Path(path).name
    for encoding in [options.encoding] if options.encoding or not possible else possible:
        try:
            tables = [_text_table(data, encoding or "utf-8", options, name)] if possible else read_sheets(data)
            _, layout, body = find_layout(tables, options)
            rows, unrated = parse_lines(body, layout, options)
            if not rows and not options.may_be_empty:
                raise LabelError(f"it has no {'labelled' if options.classes else 'rated'} rows")
            found.setdefault(tuple(rows), Labels(rows, *_direction(layout, options, name), encoding, unrated))
        except (InputError, LabelError) as error:
            failures.append(error)
    if not found:
        raise LabelError(f"{path}: {failures[0]}")
    return list(found.values())


def examples(items: Sequence[str], most: int = 3) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def find_layout(tables: list[list[Line]], options: LabelOptions) -> tuple[int, Layout, list[Line]]:
    """The first of `tables` that holds labels: its number, its layout, and its lines below the header."""
    if not any(tables):
        raise LabelError("it is empty")
    for find in (_find_header, _find_headerless):
        for number, lines in enumerate(tables):
            if located := find(lines, options):
                return number, *located
    first = max((lines[0].cells for lines in tables if lines), key=len)
    kind, option = _kind_and_option(options)
    usual = "label, class, category..." if options.classes else "mos, dmos, score..."
    raise LabelError(
        f"found no name column ({options.name_col or 'file, image_name, path...'}) beside a {kind} column"
        f" ({options.score_col or usual}); it starts with {examples([repr(c[:40]) for c in first], 8)}."
        f" Name them with --name-col and {option}"
    )


def find_dialect(text: list[str], options: LabelOptions, file_name: str) -> Dialect | None:
    """The dialect in which the lines `text` hold labels, or None if spaces divide their columns."""
    stated = stated_delimiter(text[0]) if text else None
    dialects = [detect_dialect(lambda: text, each, file_name) for each in stated or DELIMITERS]
    starts = [list(islice(split_cells(text, each, strict=False), TITLE_LINES)) for each in dialects]
    spaced = cleaned_lines(map(_split_on_spaces, islice(filter(str.strip, text), TITLE_LINES)))
    return [*dialects, None][find_layout([*starts, spaced], options)[0]]


def _text_table(data: bytes, encoding: str, options: LabelOptions, file_name: str) -> list[Line]:
    text = list(text_lines(io.BytesIO(data), encoding))
    dialect = find_dialect(text, options, file_name)
    return list(split_cells(text, dialect)) if dialect else cleaned_lines(map(_split_on_spaces, text))


def _split_on_spaces(line: str) -> list[str]:
    """TID2013's `score name`, where the name may itself hold spaces; else plain columns."""
    cells = line.split()
    return line.split(maxsplit=1) if cells and _parse_number(cells[0]) is not None else cells


def _parse_number(cell: str) -> float | None:
    """A rating with a decimal point or comma. Ratings never need a thousands separator."""
    cell = cell.replace("\u2212", "-").removeprefix("'")
    if not re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,2})?", cell):
        return None
    return float(cell.replace(",", "."))


def _kind_and_option(options: LabelOptions) -> tuple[str, str]:
    return ("class", "--label-col") if options.classes else ("rating", "--score-col")


def _plain(header: str) -> str:
    return re.sub(r"[\W_]", "", re.sub(r"\(.*\)|\[.*\]", "", header).casefold())


def _find_header(lines: list[Line], options: LabelOptions) -> tuple[Layout, list[Line]] | None:
    names = (_plain(options.name_col),) if options.name_col else _NAMES
    usual = _CLASSES if options.classes else (*_OPINIONS, *_RATINGS)
    ratings = (_plain(options.score_col),) if options.score_col else usual
    for index, line in enumerate(lines[:TITLE_LINES]):
        header = [_plain(cell) for cell in line.cells]
        name, rating = _column(header, names), _column(header, ratings)
        if name is None or rating is None or name == rating:
            continue
        rivals = {header[rating]} if options.score_col or options.classes else {header[rating], *_OPINIONS}
        if len(found := [cell for cell in line.cells if _plain(cell) in rivals]) > 1:
            kind, option = _kind_and_option(options)
            raise LabelError(f"it has several {kind} columns ({', '.join(found)}); choose one with {option}")
        others = (_column(header, each) for each in (_REFERENCES, _DISTORTIONS, [SHA256], [CHOSEN]))
        # The column of classes may be called `scene` or `distortion`, and is then nothing else.
        layout = Layout(line.cells, name, rating, *(None if each == rating else each for each in others))
        return layout, [each for each in lines[index + 1 :] if each.cells != line.cells]
    return None


def _column(header: list[str], wanted: Sequence[str]) -> int | None:
    return next((header.index(name) for name in wanted if name in header), None)


def _find_headerless(lines: list[Line], options: LabelOptions) -> tuple[Layout, list[Line]] | None:
    """Two columns, one of numbers or classes and one of file names, in either order, under any title."""
    if options.name_col or options.score_col:
        return None
    for index, line in enumerate(lines[:TITLE_LINES]):
        cells = [cell for cell in line.cells if cell]
        for name, rating in ((0, 1), (1, 0)) if len(cells) == 2 else ():
            is_file = re.fullmatch(r"(?!\d+\s)[^;\t|]*\.[A-Za-z]\w{1,4}", cells[name])
            if is_file and (options.classes or _parse_number(cells[rating]) is not None):
                if index and len([cell for cell in lines[index - 1].cells if cell]) == 2:
                    return None  # a header that we do not know
                return Layout(None, line.cells.index(cells[name]), line.cells.index(cells[rating])), lines[index:]
    return None


def parse_lines(body: list[Line], layout: Layout, options: LabelOptions) -> tuple[list[Label], list[str]]:
    """The labels, and the lines that have none. Classes that differ only in case take their commonest spelling."""
    rows, unrated = [], []
    width = len(layout.header) if layout.header else max(layout.name, layout.rating) + 1
    for number, cells in body:
        if any(cells[width:]):
            raise LabelError(f"line {number} has more cells than the {width} columns; quote any that hold a comma")
        name, text, reference, distortion, sha256, chosen = layout.values(cells)
        value, category = (0.0, text) if options.classes else (_parse_number(text), "")
        if text.casefold() in (_UNCLASSIFIED if options.classes else _UNRATED) or not name:
            unrated.append(f"line {number} ({name or text})")
        elif value is None:
            raise LabelError(f"line {number}: the rating {text!r} of {name} is not a number")
        else:
            more = category, sha256.lower(), chosen.lower()
            rows.append(Label(name, value, reference or None, distortion or None, number, *more))
    spellings = Counter(row.category for row in rows).most_common()
    usual = {class_key(spelling): spelling for spelling, _ in reversed(spellings)}
    return [row._replace(category=usual[class_key(row.category)]) for row in rows], unrated


def class_key(name: str) -> str:
    """What two spellings of one class have in common."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _direction(layout: Layout, options: LabelOptions, file_name: str) -> tuple[bool, str]:
    if options.higher_is_better is not None:
        return options.higher_is_better, "as asked"
    clue = layout.header[layout.rating] if layout.header else file_name
    if "mos" in _plain(clue):
        return "dmos" not in re.sub(r"[^a-z]", " ", clue.casefold()), f"from the name {clue!r}"
    return True, "assumed; --lower-is-better turns it round"
