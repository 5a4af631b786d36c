"""Where each image goes in a folder export. Names from tables and archives are not trusted. No Spark."""

import hashlib
import os
import re
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple
from urllib.parse import quote_from_bytes

from qa_udfs.inputs.address import Address
from qa_udfs.inputs.splits import split_of_folder
from qa_udfs.storage.locations import Location

# File systems allow 255 bytes, and a sidecar's ending or a suffix may yet be added.
_LONGEST_NAME, _LONGEST_PART = 255, 200
_PHOTO = (
    r"\.(jpe?g|jfif|jpe|png|apng|webp|gif|bmp|tiff?|avif|hei[cf]|jp2|j2k|jxl|p[bgpn]m|dng|cr[23]|nef|arw|raf|orf|rw2)$"
)
_OUR_NAMES = r"^(metadata\.(jsonl|csv|parquet)|\.qa-udfs|_qa_udfs)$"
_SHARD = r"(^|[-_.]|shard|part|chunk)\d+$"


class ExportName(NamedTuple):
    name: str  # relative, and safe to join to any folder
    namespace: str  # where it came from, such as its folder; names from one namespace never clash, nor do sidecars


class KeyRange(NamedTuple):
    """The least and the greatest key of a table's rows that have one split and one label."""

    split: str | None
    label: str | int
    first: str | None
    last: str | None


@dataclass(frozen=True)
class TreeNamer:
    """Gives each image its relative path in the export."""

    root: str  # the folder, with its slash, that names are relative to
    several_files: bool  # whether the photos come from more than one file or archive
    splits: frozenset[str] = frozenset()  # those of a table's labelled rows
    keys_name_classes: bool = False  # whether the labels are only numbers for the folders in a table's keys

    @classmethod
    def spanning(cls, origin: Location | None, first: str, last: str) -> "TreeNamer":
        """The namer for images from the sorted locations `first` to `last`: below INPUT, or their common folder."""
        first, last = Location(first).decoded, Location(last).decoded
        root = f"{origin.decoded}/" if origin else ""
        if not (root and first.startswith(root) and last.startswith(root)):
            root = "".join(f"{part}/" for part in _common_start(first.split("/")[:-1], last.split("/")[:-1]))
        return cls(root, first != last)

    def with_classes(self, ranges: list[KeyRange]) -> "TreeNamer":
        """This namer for a labelled table. Keys such as cat/0.jpg stay if each label is the number of one folder."""
        pairs = {(each.label, self._class_folder(key or "", each.split)) for each in ranges for key in each[2:]}
        labels, folders = {label for label, _ in pairs}, {folder for _, folder in pairs}
        are_numbers = all(isinstance(label, int) for label in labels)
        one_to_one = "" not in folders and len(pairs) == len(labels) == len(folders) > 1
        splits = frozenset(each.split for each in ranges if each.split)
        return replace(self, splits=splits, keys_name_classes=are_numbers and one_to_one)

    def name(
        self, at: Address, path: str, extension: str | None, *, split: str | None = None, label: str | None = None
    ) -> ExportName:
        """The name in the export for the image at `at`, which is empty for an image in a catalog table.

        A file that is no image has no `extension` to gain.
        """
        if at.is_whole_file:
            file, listed = at.location.decoded, path.replace("\\", "/")
            is_listed = not _is_absolute(listed) and file.endswith(f"/{listed.removeprefix('./')}")
            wanted, namespace = listed if is_listed else self._below_root(file), file.rpartition("/")[0]
        elif at.is_in_archive:
            member = path.removeprefix(f"{at.file}#") if path.startswith(at.location) else path.partition("#")[2]
            wanted = self._of_member(at.location.decoded, member or path)
            if split and self.several_files and not split_of_folder(wanted.rpartition("/")[0]):
                wanted = f"{split}/{wanted}"  # as for train-000000.tar, whose name is not kept
            namespace = f"{at.file}#{member.rpartition('/')[0]}"
        else:
            wanted, namespace = self._of_key(path, split, label), ""
        parts = re.split(r"/" if at.is_whole_file else r"[/\\]", wanted)
        *folders, base = [_safe(part) for part in parts if part.strip(".")] or ["_"]
        # A folder must not take the name of a file.
        forbidden = _OUR_NAMES if at.is_whole_file else f"{_OUR_NAMES}|{_PHOTO}"
        folders = [f"{each}_" if re.search(forbidden, each, re.IGNORECASE) else each for each in folders]
        if not wanted.endswith(base):
            namespace += f"/{wanted.rpartition('/')[2]}"
        if extension and not re.search(_PHOTO, base, re.IGNORECASE):
            base += f".{extension}"  # loaders go by the extension
        base += "_" * bool(re.search(_OUR_NAMES, base))
        return ExportName("/".join([*folders, base]), _valid_text(namespace))

    def _below_root(self, location: str) -> str:
        return re.sub(r"^\w+://", "", location.removeprefix(self.root))

    def _of_member(self, archive: str, member: str) -> str:
        """An archive adds a folder of its own name if that is informative, as `cats.zip` among other zips is."""
        folder, _, name = self._below_root(archive).rpartition("/")
        stem = re.sub(r"(\.tar)?\.\w+$", "", name)
        is_informative = (
            self.several_files and not re.search(_SHARD, stem) and not member.removeprefix("./").startswith(f"{stem}/")
        )
        return f"{folder}/{stem if is_informative else ''}/{member}"

    def _of_key(self, key: str, split: str | None, label: str | None) -> str:
        if position := re.fullmatch(r".*/([^/]*)\.(?:parquet|pq|arrow)#(.+)", key):
            key = f"{position[1]}-{position[2]}"
        elif _is_absolute(key):
            key = self._below_root(Location(key).decoded)
        *folders, base = key.split("/")
        if label is None or self.keys_name_classes:
            return f"{split}/{key}" if split and split not in folders else key
        first = [each for each in (split, re.sub(r"[/\\]", "_", label)) if each]
        for each in first:
            if each in folders:
                folders.remove(each)
        return "/".join([*first, *folders, base])

    def _class_folder(self, key: str, split: str | None) -> str:
        """The first folder of a key, after any that is its split's."""
        folders = self._of_key(key, split, None).split("/")[:-1]
        return "".join(folders[folders.index(split) + 1 if split in folders else 0 :][:1])


def disambiguated(name: str, namespace: str, copy: int) -> str:
    """`name` with a hash in it, for an image whose name is taken. The hash goes before the first dot."""
    mark = hashlib.sha256(f"{namespace}\0{copy}".encode()).hexdigest()[:10]
    folder, slash, base = name.rpartition("/")
    stem, dot, endings = base[1:].partition(".")
    return f"{folder}{slash}{base[0]}{stem}~{mark}{dot}{endings}"


def name_in_export(name: str) -> str:
    """The name for a file of an annotated dataset. It changes only where it must, since other files refer to it."""
    parts = (_safe(each, _LONGEST_NAME) for each in name.split("/"))
    return "/".join(f"{each}_" if re.search(_OUR_NAMES, each) else each for each in parts)


def sidecar_name(photo: str, photo_source: str, sidecar_source: str) -> str | None:
    """The name for a sidecar beside `photo`, given the base names of both in the input. None if it is reserved."""
    folder, slash, base = photo.rpartition("/")
    if base != photo_source:
        shared = len(".".join(_common_start(photo_source.split("."), sidecar_source.split(".")[:-1])))
        ending = photo_source[shared:]
        stem = base.removesuffix(ending) if ending and base.endswith(ending) else base.rpartition(".")[0]
        sidecar_source = (stem if ending or "." not in photo_source else base) + _safe(sidecar_source[shared:])
    name = re.sub(r"[/\0]", "_", _valid_text(sidecar_source))
    return None if name == base or not name.strip(".") or re.search(_OUR_NAMES, name) else folder + slash + name


def _common_start(one: list[str], other: list[str]) -> list[str]:
    """The parts that both begin with."""
    return [part for part, _ in takewhile(lambda pair: pair[0] == pair[1], zip(one, other, strict=False))]


def _safe(part: str, longest: int = _LONGEST_PART) -> str:
    part = re.sub(r"[\x00-\x1f\x7f]", "_", _valid_text(part))
    if len(part.encode()) <= longest:
        return part
    ending = match[0] if (match := re.search(r"\.\w{1,8}$", part, re.ASCII)) else ""
    start = part.encode()[: _LONGEST_PART - 30].decode(errors="ignore")
    return f"{start}~{hashlib.sha256(part.encode()).hexdigest()[:10]}{ending}"


def _valid_text(name: str) -> str:
    """`name` with bytes that are not UTF-8 written as %FF, since metadata.jsonl could not hold them."""
    return re.sub("[\udc80-\udcff]+", lambda match: quote_from_bytes(os.fsencode(match[0])), name)


def _is_absolute(location: str) -> bool:
    return bool(re.match(r"/|\w+:/", location))
