"""The folders and files that are not part of a dataset: hidden ones, trash, thumbnails, and what --exclude names."""

import fnmatch
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from qa_udfs.inputs.file_kinds import FileKind, base_of, is_image_name
from qa_udfs.inputs.formats import INPUT_FORMATS
from qa_udfs.storage.ownership import ANY_WORK_FOLDER

DELTA_LOG = "_delta_log"

# These hold no photos of the user's even with --include-hidden.
_NEVER_READ = {".git", DELTA_LOG, "_spark_metadata"}
_HIDDEN_FOLDER = re.compile(
    r"(?is)\.(?!\.?$).*|__macosx|network trash folder|temporary items|.*\.lrdata"  # macOS; Lightroom's previews
    r"|\$recycle\.bin|recycler|system volume information|found\.\d{3}"  # Windows
    r"|@eadir|[#@](recycle|snapshot|sharesnap|recently-snapshot|transcode|tmp)|~snapshot"  # Synology, QNAP, NetApp
    r"|lost\+found|__pycache__|_temporary"
)
# The Hub's cache keeps each file under its hash; `snapshots` links to them by name.
_HUB_CACHE = re.compile(r"(?s)(.*/)?datasets--[^/]+/(blobs|refs|trees)")
_TRASHED_FILE = re.compile(r"\.(trashed|pending)-\d+-")  # Android

HIDDEN_FOLDERS, HIDDEN_FILES, EXCLUDED, MASKS, NESTED = "hidden folders", "hidden files", "excluded", "masks", "nested"
_NOTES = {
    HIDDEN_FOLDERS: "Hidden, trash and thumbnail folders skipped: {:,}; --include-hidden reads them.",
    HIDDEN_FILES: "Hidden and trashed files skipped: {:,}; --include-hidden reads them.",
    EXCLUDED: "Files and folders skipped by --exclude: {:,}.",
    MASKS: "Masks and depth maps skipped: {:,}; exports keep them with their photos.",
    NESTED: "Archives inside archives skipped: {:,}; unpack the outer one to read them.",
}


@dataclass(frozen=True)
class SkipRules:
    """The `check_` methods give HIDDEN or EXCLUDED for what is skipped, and None for what is read."""

    exclude: tuple[str, ...] = ()
    include_hidden: bool = False

    def relative_to(self, root: str) -> "SkipRules":
        """These rules for paths relative to `root`, which an --exclude glob may spell out in full."""
        globs = ("/" + g.removeprefix(f"{root}/") if g.startswith(f"{root}/") else g for g in self.exclude)
        return replace(self, exclude=tuple(globs))

    @cached_property
    def pattern(self) -> str:
        """A regular expression for what --exclude matches, valid in both Python and Java."""
        return "(?s)^(?:{})(?:/.*)?$".format("|".join(map(_glob_pattern, self.exclude)))

    def check_folder(self, relative: str, root: str = "") -> FileKind | None:
        """Check a folder whose parents have been checked."""
        name = base_of(relative)
        hidden = _HIDDEN_FOLDER.fullmatch(name) or _HUB_CACHE.fullmatch(f"{root}/{relative}")
        if name in _NEVER_READ or ANY_WORK_FOLDER.fullmatch(name) or (hidden and not self.include_hidden):
            return FileKind.HIDDEN
        return FileKind.EXCLUDED if self.excludes(f"{relative}/") else None

    def check_file(self, relative: str) -> FileKind | None:
        name = base_of(relative)
        if _TRASHED_FILE.match(name) and not self.include_hidden:
            return FileKind.HIDDEN
        return FileKind.EXCLUDED if self.excludes(relative) else None

    def check_member(self, name: str) -> FileKind | None:
        """Check a file together with all the folders in its name, as an archive's member needs."""
        folders = name.split("/")[:-1]
        hidden = any(self.check_folder(folder) is FileKind.HIDDEN for folder in folders)
        return FileKind.HIDDEN if hidden else self.check_file(name.removeprefix("./"))

    def excludes(self, relative: str) -> bool:
        return bool(self.exclude and re.match(self.pattern, relative))


DEFAULT_SKIPS = SkipRules()


def is_private(relative: str) -> bool:
    """Whether readers of tables pass over this file, because it is unfinished or is the writer's own."""
    parts = relative.split("/")
    if any(each.scratch_names and re.fullmatch(each.scratch_names, parts[-1]) for each in INPUT_FORMATS.values()):
        return True
    return any(part.startswith(("_", ".")) and "=" not in part for part in parts)


def is_dotfile(name: str) -> bool:
    """Whether a name starts with a dot and has no image extension."""
    return name.startswith(".") and not is_image_name(name)


def skip_notes(counts: Mapping[str, int]) -> tuple[str, ...]:
    """The sentences for a run's summary, from the number of files skipped for each reason."""
    return tuple(note.format(counts[reason]) for reason, note in _NOTES.items() if counts.get(reason))


def _glob_pattern(glob: str) -> str:
    """A glob matches at any depth, unless it starts with a slash."""
    anchor = "/?" if glob.startswith(("/", "./")) else "(?:.*/)?"
    glob = re.sub(r"^(\.?/|\*+/)", "", glob).rstrip("/")
    spellings = dict.fromkeys([glob, glob.replace("/**/", "/")])
    patterns = [fnmatch.translate(each)[:-2] for each in spellings]  # without the anchor at its end
    return "{}(?:{})".format(anchor, "|".join([*patterns, re.escape(glob)]))
