"""What Spark tells the driver of a cut. An image is known by its number, which no later count changes."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from qa_udfs.curation.image_store import Place
from qa_udfs.labels.reader import Labels

CLASS, FOLDER = "class:", "folder:"  # the name of a group of rows begins with one of these


class Box(NamedTuple):
    kind: int  # a hash of its class
    name: str  # of its class, if that is known
    edges: list[float]  # left, top, right and bottom, as shares of the image's sides
    may_be_size: bool  # whether the last two may be its width and height instead


@dataclass(frozen=True)
class Image:
    path: str
    sha256: str | None
    stored_hash: str | None  # that of the bytes at `place`, which differs in a resized export
    place: Place
    problem: str | None  # why its status is not ok
    is_foreign: bool  # whether it belongs to a table of --not-like, and so takes no decision
    own_class: str | None  # before any decision
    suggested: str | None
    caption: str | None
    boxes: list[Box]
    values: str  # its plain columns, as a JSON object
    vector: bytes | None  # `semantic`, packed


class Fate(NamedTuple):
    reason: str | None  # None if the row is kept
    failed: tuple[int, ...] = ()  # the numbers of the clauses of --where


class Verdict(NamedTuple):
    """What the cut does with one row."""

    image: int
    fate: Fate
    groups: tuple[str, ...]
    original: int | None = None  # the image that it copies
    similarity: float | None = None
    conflict: bool = False  # whether its labels differ from the original's


@dataclass(frozen=True)
class Count:
    readings: list[Labels]  # of the decisions that were applied
    images: list[Image]  # all that any count has found
    verdicts: list[Verdict]  # of the sample, with the closest calls first
    unseen: Counter[tuple[str, Fate]]  # the other rows: in all, under the name "", and in each group of the sample
    warnings: list[str]
