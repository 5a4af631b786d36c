"""The folders and files that are not part of a dataset: hidden ones, trash, thumbnails, and what --exclude names."""

import fnmatch
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from qa_udfs.inputs.file_kinds import FileKind, is_image_name

DELTA_LOG = "_delta_log"

# These hold no photos of the user's even with --include-hidden.
_NEVER_READ = {".git", DELTA_LOG, "_spark_metadata"}
_HIDDEN_FOLDER = re.compile(
    r"(?is)\.(?!\.?$).*|__macosx|network trash folder|temporary items|.*\.lrdata"  # macOS; Lightroom's previews
    r"|\$recycle\.bin|recycler|system volume information|found\.\d{3}"  # Windows
    r"|@eadir|[#@](recycle|snapshot|sharesnap|recently-snapshot|transcode|tmp)|~snapshot"  # Synology, QNAP, NetApp
    r"|lost\+found|__pycache__|_temporary|_qa_udfs-\w+"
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
    exclude: tuple[str, ...] = ()
    include_hidden: bool = False

    def relative_to(self, root: str) -> "SkipRules":
        """These rules for paths relative to `root`, which an --exclude glob may spell out in full."""
        globs = ("/" + g.removeprefix(f"{root}/") if g.startswith(f"{root}/") else g for g in self.exclude)
        return replace(self, exclude=tuple(globs))

    @cached_property
    def pattern(self) -> str:
        """What --exclude matches, for Python's and Java's regular expressions."""
        return "(?s)^(?:{})(?:/.*)?$".format("|".join(map(_glob_pattern, self.exclude)))

    def check_folder(self, relative: str, root: str = "") -> FileKind | None:
        """Why the folder is not read, if it is not. Those above it have passed."""
        name = relative.rpartition("/")[2]
        hidden = _HIDDEN_FOLDER.fullmatch(name) or _HUB_CACHE.fullmatch(f"{root}/{relative}")
        if name in _NEVER_READ or (hidden and not self.include_hidden):
            return FileKind.HIDDEN
        return FileKind.EXCLUDED if self._excludes(f"{relative}/") else None

    def check_file(self, relative: str) -> FileKind | None:
        name = relative.rpartition("/")[2]
        if _TRASHED_FILE.match(name) and not self.include_hidden:
            return FileKind.HIDDEN
        return FileKind.EXCLUDED if self._excludes(relative) else None

    def check_member(self, name: str) -> FileKind | None:
        """For a name in an archive, whose folders nobody has looked at."""
        folders = name.split("/")[:-1]
        hidden = any(self.check_folder(folder) is FileKind.HIDDEN for folder in folders)
        return FileKind.HIDDEN if hidden else self.check_file(name.removeprefix("./"))

    def _excludes(self, relative: str) -> bool:
        return bool(self.exclude and re.match(self.pattern, relative))


def is_private(relative: str) -> bool:
    """Readers of tables pass over these files: they are unfinished, or the writer's own."""
    *folders, name = relative.split("/")
    if re.fullmatch(r"(cache-\w+|indices)\.arrow", name):  # what Hugging Face's `map` and `filter` leave
        return True
    return any(part.startswith(("_", ".")) and "=" not in part for part in (*folders, name))


def is_dotfile(name: str) -> bool:
    return name.startswith(".") and not is_image_name(name)


def skip_notes(counts: Mapping[str, int]) -> tuple[str, ...]:
    return tuple(note.format(counts[reason]) for reason, note in _NOTES.items() if counts.get(reason))


def _glob_pattern(glob: str) -> str:
    """A glob matches at any depth, unless it starts with a slash."""
    anchor = "/?" if glob.startswith(("/", "./")) else "(?:.*/)?"
    glob = re.sub(r"^(\.?/|\*+/)", "", glob).rstrip("/")
    spellings = dict.fromkeys([glob, glob.replace("/**/", "/")])
    patterns = [fnmatch.translate(each)[:-2] for each in spellings]  # without the anchor at its end
    return "{}(?:{})".format(anchor, "|".join([*patterns, re.escape(glob)]))
