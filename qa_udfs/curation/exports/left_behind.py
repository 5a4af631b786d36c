"""Count the files of a dataset that an export neither holds nor drops with their image. No Spark."""

from collections import defaultdict
from collections.abc import Container, Iterator

from qa_udfs.imaging.formats import SNIFF_BYTES
from qa_udfs.inputs.annotations.model import Tally
from qa_udfs.inputs.file_kinds import METADATA_NAMES, FileKind, extension, is_marker
from qa_udfs.inputs.folder.sidecars import group_samples, name_prefix
from qa_udfs.inputs.folder.tree import FileTree, TreeFile, base_of
from qa_udfs.storage.ownership import WORK_FOLDER
from qa_udfs.storage.ranges import read_head

_EXAMPLES = 3
# These hold what programs keep about a dataset, and nothing of the dataset itself.
_BOOKKEEPING = {".git", ".cache", "__MACOSX", "_spark_metadata", WORK_FOLDER}
_HAVE_ROWS = (FileKind.PHOTO, FileKind.MASK, FileKind.SIDECAR)  # or follow an image that has one


class LeftBehind:
    def __init__(self) -> None:
        self._sorts: dict[tuple[bool, str], Tally] = defaultdict(Tally)  # by whether hidden, and by extension

    def add(self, name: str, count: int = 1) -> None:
        self._sorts[name.startswith(".") or "/." in name, extension(name)].add(name, count)

    def add_tree(self, tree: FileTree, explained: Container[str], ignored: tuple[str, ...]) -> None:
        """Add each file that is no image, no image's sidecar, not `explained`, and not below an `ignored` location."""
        for folder in tree.folders:
            present = tree.files_in(folder)
            others = [
                each
                for each in present
                if each.kind not in _HAVE_ROWS and each.name not in explained and not _is_bookkeeping(each.name)
            ]
            sidecars = _sidecars_among([each for each in present if not each.member], others, explained)
            for each in others:
                is_read = each.kind is FileKind.ARCHIVE and not each.member
                if not is_read and each.name not in sidecars and not f"{each.path}/".startswith(ignored):
                    self.add(each.name + "/" * (each.size is None))

    def warnings(self) -> Iterator[str]:
        """The examples are of the commonest sorts, so that a README cannot hide a folder of labels."""
        if total := sum(each.count for each in self._sorts.values()):
            sorts = sorted(self._sorts.values(), key=lambda each: (-each.count, each.examples))
            examples = ", ".join(each.examples[0] for each in sorts[:_EXAMPLES])
            if total == 1:
                yield f"1 file of the input is not in the export: {examples}"
                return
            hint = "; if a folder's files belong to the images of the same names, score with --companions FOLDER"
            is_systematic = sorts[0].count > _EXAMPLES and "/" in sorts[0].examples[0]
            yield f"{total:,} files of the input are not in the export, such as {examples}{hint * is_systematic}"


def _is_bookkeeping(name: str) -> bool:
    return is_marker(base_of(name)) or not _BOOKKEEPING.isdisjoint(name.split("/"))


def _sidecars_among(loose: list[TreeFile], wanted: list[TreeFile], explained: Container[str]) -> set[str]:
    """The files of one folder that go with an image beside them, by the rule that the tasks follow."""
    prefixes, related = (
        {name_prefix(base_of(each.name)) for each in wanted},
        defaultdict[str, dict[str, TreeFile]](dict),
    )
    for each in loose if prefixes else ():
        if each.size is not None and (prefix := name_prefix(base := base_of(each.name))) in prefixes:
            related[prefix][base] = each
    sidecars = set()
    for files in related.values():
        samples = group_samples(files, lambda base, files=files: read_head(files[base].path, SNIFF_BYTES))  # type: ignore[misc]
        with_rows = (sample for photo, sample in samples.items() if files[photo].name not in explained)
        sidecars |= {
            files[base].name for each in with_rows for base in each.companions.values() if base not in METADATA_NAMES
        }
    return sidecars
