"""The files of a folder export of version 0.2, which has a marker where later ones have a manifest."""

import json
import math
import posixpath
from collections.abc import Iterator
from contextlib import suppress

from qa_udfs.curation.exports.formats.folder.loaders import METADATA_FILE
from qa_udfs.inputs.file_kinds import extension, is_image_name
from qa_udfs.inputs.folder.sidecars import name_prefix
from qa_udfs.storage.manifest import MANIFEST
from qa_udfs.storage.ownership import OwnFiles, stored_file, stored_files
from qa_udfs.storage.ranges import open_ranged

_SHORTEST_EXPORT, _CLOCK_SKEW = 0.2e9, 3600e9  # nanoseconds


def unlisted_files(folder: str) -> OwnFiles:
    """What that version could have written: images, their sidecars, and metadata files with the files that they name.

    Where there are metadata files, they name every image. A file from another time is never its own.
    """
    marker = stored_file(folder, MANIFEST)
    # The marker was written first, and renamed when all else had been. A plain copy of it shows no such gap.
    is_dated = marker.changed - marker.modified > _SHORTEST_EXPORT
    start, end = (marker.modified - _CLOCK_SKEW, marker.changed) if is_dated else (-math.inf, math.inf)
    names = {each.name for each in stored_files(folder) if each.is_link or start <= each.modified <= end}
    metadata = {name for name in names if posixpath.basename(name) == METADATA_FILE}
    named = {name for each in metadata for name in _named_files(folder, each)}
    images = named or (name for name in names if is_image_name(name) or extension(name) in ("img", "camera_raw"))
    samples = set(map(_sample_key, images))
    own = {MANIFEST, *metadata, *(name for name in names if _sample_key(name) in samples)}
    return lambda file: file.name in own


def _named_files(folder: str, metadata: str) -> Iterator[str]:
    with open_ranged(f"{folder}/{metadata}") as file:
        for line in file:
            with suppress(ValueError, AttributeError):
                for column, value in json.loads(line).items():
                    if f"_{column}".endswith("_file_name") and isinstance(value, str):
                        yield posixpath.normpath(posixpath.join(posixpath.dirname(metadata), value))


def _sample_key(name: str) -> str:
    folder, slash, base = name.rpartition("/")
    return folder + slash + name_prefix(base)
