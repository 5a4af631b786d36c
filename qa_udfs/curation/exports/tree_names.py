"""Where each photo goes in a folder export. Names from tables and archives are not trusted. No Spark."""

import hashlib
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, NamedTuple
from urllib.parse import quote_from_bytes

from qa_udfs.storage.locations import is_local, local_path

# File systems allow 255 bytes, and a sidecar's ending or a suffix may yet be added.
_LONGEST_PART = 200
_PHOTO = (
    r"\.(jpe?g|jfif|jpe|png|apng|webp|gif|bmp|tiff?|avif|hei[cf]|jp2|j2k|jxl|p[bgpn]m|dng|cr[23]|nef|arw|raf|orf|rw2)$"
)
_OUR_NAMES = r"^(metadata\.(jsonl|csv|parquet)|\.qa-udfs|_qa_udfs)$"
_SPLIT = r"(train|training|val|valid|validation|dev|test|testing|eval|evaluation)[-_ \d]*"
_SHARD = r"(^|[-_.]|shard|part|chunk)\d+$"


class ExportName(NamedTuple):
    name: str  # relative, and safe to join to any folder
    home: str  # photos of one home were named apart, sidecars and all, before they came here


@dataclass(frozen=True)
class TreeNamer:
    root: str  # the folder, with its slash, that names are relative to
    several_files: bool  # whether the photos come from more than one file or archive

    @classmethod
    def spanning(cls, origin: str | None, first: str, last: str) -> "TreeNamer":
        """For photos whose places run from `first` to `last`: below the scored folder, or the deepest that has all."""
        first, last = _plain(first), _plain(last)
        root = f"{_plain(origin)}/" if origin else ""
        if not (root and first.startswith(root) and last.startswith(root)):
            root = "".join(f"{part}/" for part in _shared(first.split("/")[:-1], last.split("/")[:-1]))
        return cls(root, first != last)

    def place(
        self, at: dict[str, Any], path: str, extension: str, *, split: str | None = None, label: str | None = None
    ) -> ExportName:
        """`at` is the photo's address, and empty for bytes that came through Spark."""
        is_loose = "file" in at and "row" not in at and "offset" not in at
        if is_loose:
            file, listed = _plain(at["file"]), path.replace("\\", "/")
            is_listed = not _is_absolute(listed) and file.endswith(f"/{listed.removeprefix('./')}")
            wanted, home = listed if is_listed else self._below_root(file), file.rpartition("/")[0]
        elif "offset" in at:
            member = path.removeprefix(f"{at['file']}#") if path.startswith(at["file"]) else path.partition("#")[2]
            wanted, home = (
                self._of_member(_plain(at["file"]), member or path),
                f"{at['file']}#{member.rpartition('/')[0]}",
            )
        else:
            wanted, home = self._of_key(path, split, label), ""
        *folders, base = [
            _safe(part) for part in re.split(r"/" if is_loose else r"[/\\]", wanted) if part.strip(".")
        ] or ["_"]
        # A folder must not take the name of a file.
        forbidden = _OUR_NAMES if is_loose else f"{_OUR_NAMES}|{_PHOTO}"
        folders = [f"{each}_" if re.search(forbidden, each, re.IGNORECASE) else each for each in folders]
        if not wanted.endswith(base):
            home += f"/{wanted.rpartition('/')[2]}"
        if not re.search(_PHOTO, base, re.IGNORECASE):
            base += f".{extension}"  # loaders go by the extension
        return ExportName("/".join([*folders, base]), _valid_text(home))

    def _below_root(self, place: str) -> str:
        return re.sub(r"^\w+://", "", place.removeprefix(self.root))

    def _of_member(self, archive: str, member: str) -> str:
        """An archive adds a folder of its own name if that says something, as `cats.zip` among others does."""
        folder, _, name = self._below_root(archive).rpartition("/")
        stem = re.sub(r"(\.tar)?\.\w+$", "", name)
        tells = (
            self.several_files and not re.search(_SHARD, stem) and not member.removeprefix("./").startswith(f"{stem}/")
        )
        return f"{folder}/{stem if tells else ''}/{member}"

    def _of_key(self, key: str, split: str | None, label: str | None) -> str:
        if position := re.fullmatch(r".*/([^/]*)\.(?:parquet|pq|arrow)#(.+)", key):
            key = f"{position[1]}-{position[2]}"
        elif _is_absolute(key):
            key = self._below_root(_plain(key))
        if label is not None and "/" not in key:
            key = f"{label.replace('/', '_')}/{key}"
        return f"{split}/{key}" if split and split not in key.split("/")[:-1] else key


def disambiguated(name: str, home: str, copy: int) -> str:
    """`name` for a photo that another took it from. The mark goes before the endings that sidecars differ in."""
    mark = hashlib.sha256(f"{home}\0{copy}".encode()).hexdigest()[:10]
    folder, slash, base = name.rpartition("/")
    stem, dot, endings = base[1:].partition(".")
    return f"{folder}{slash}{base[0]}{stem}~{mark}{dot}{endings}"


def sidecar_name(photo: str, photo_was: str, sidecar_was: str) -> str | None:
    """The name beside `photo` for a sidecar, given both base names at the source. None if it is one of ours."""
    folder, slash, base = photo.rpartition("/")
    if base != photo_was:
        shared = len(".".join(_shared(photo_was.split("."), sidecar_was.split(".")[:-1])))
        ending = photo_was[shared:]
        stem = base.removesuffix(ending) if ending and base.endswith(ending) else base.rpartition(".")[0]
        sidecar_was = (stem if ending or "." not in photo_was else base) + _safe(sidecar_was[shared:])
    name = re.sub(r"[/\0]", "_", _valid_text(sidecar_was))
    return None if name == base or not name.strip(".") or re.search(_OUR_NAMES, name) else folder + slash + name


def named_file_locations(relative: str, photo_file: str, photo: str) -> Iterator[tuple[str, str]]:
    """Where a file that a photo's metadata names may lie, and its name in the tree if it does, nearest first.

    It is sought from the photo's folder upwards, as far as the tree mirrors the source.
    """
    parts = relative.removeprefix("./").split("/")
    if any(not part.strip(".") or part != _safe(part) or re.search(_OUR_NAMES, part) for part in parts):
        return
    source, target = photo_file.split("/"), photo.split("/")
    while source and target and source.pop() == target.pop():
        yield "/".join(source + parts), "/".join(target + parts)


def split_folder(name: str) -> str:
    """The folder of the split that `name` lies in, with its slash, or nothing. Hugging Face seeks metadata there."""
    match = re.match(rf"(?:[^/]*/)*?{_SPLIT}/", name)
    return match[0] if match else ""


def _shared(one: list[str], other: list[str]) -> list[str]:
    """The parts that both begin with."""
    return [part for part, _ in takewhile(lambda pair: pair[0] == pair[1], zip(one, other, strict=False))]


def _safe(part: str) -> str:
    part = re.sub(r"[\x00-\x1f\x7f]", "_", _valid_text(part))
    if len(part.encode()) <= _LONGEST_PART:
        return part
    ending = match[0] if (match := re.search(r"\.\w{1,8}$", part, re.ASCII)) else ""
    start = part.encode()[: _LONGEST_PART - 30].decode(errors="ignore")
    return f"{start}~{hashlib.sha256(part.encode()).hexdigest()[:10]}{ending}"


def _valid_text(name: str) -> str:
    """With bytes that are not UTF-8 as %FF, since metadata.jsonl could not name them."""
    return re.sub("[\udc80-\udcff]+", lambda match: quote_from_bytes(os.fsencode(match[0])), name)


def _is_absolute(place: str) -> bool:
    return bool(re.match(r"/|\w+:/", place))


def _plain(place: str) -> str:
    return str(local_path(place)) if place.startswith("file:") and is_local(place) else place
