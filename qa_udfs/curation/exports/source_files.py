"""What lies with the images of a folder or WebDataset export.

The input is listed again, so labels that were corrected since `score` are exported as they are now. Each of its
files is exported, dropped with its image, or counted in a warning.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import cached_property, partial, reduce
from operator import or_

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.curation.exports.accounting import account_for_folder
from qa_udfs.curation.exports.arranging.metadata import arranged_metadata
from qa_udfs.curation.exports.arranging.planning import plan_moves, splits_by_path
from qa_udfs.curation.exports.arranging.shared_files import split_shared_files
from qa_udfs.curation.exports.arranging.sidecars import NewValues
from qa_udfs.curation.exports.attachments import NamedColumns, with_annotations, without_annotations
from qa_udfs.curation.exports.base import ExportRequest
from qa_udfs.curation.exports.fetching import Fetcher
from qa_udfs.curation.exports.formats.folder.metadata_files import MetadataFile, own_metadata_files
from qa_udfs.curation.exports.formats.folder.names import TreeNamer
from qa_udfs.curation.exports.input_list import InputList
from qa_udfs.curation.exports.lost_annotations import refuse, refuse_lost_annotations
from qa_udfs.curation.exports.shared_writing import checked, write_link, write_shared
from qa_udfs.errors import InputError
from qa_udfs.imaging.status import Status
from qa_udfs.inputs.address import Address, Place
from qa_udfs.inputs.attachments.left_behind import annotations_beside, describe_left, left_beside_table
from qa_udfs.inputs.attachments.model import Annotations, Fragment
from qa_udfs.inputs.dataset import READING, Dataset, InputOptions
from qa_udfs.inputs.detect import as_recorded, detect_input
from qa_udfs.inputs.folder.skipping import SkipRules
from qa_udfs.sources.folder import Inventory, take_inventory
from qa_udfs.sources.source import DERIVED_FROM, SourceContext
from qa_udfs.spark.compat import to_arrow
from qa_udfs.spark.fields import col
from qa_udfs.storage.access import Access
from qa_udfs.storage.locations import CatalogName, Location
from qa_udfs.storage.manifest import ListedFile, read_lines
from qa_udfs.tables.columns import ORIGINAL, table_record
from qa_udfs.tables.destination import index_cache
from qa_udfs.tables.scores import derived_column


class SourceFiles:
    def __init__(self, request: ExportRequest, output: Location, scratch: Location, *, as_tree: bool) -> None:
        """Unless the export is `as_tree`, it has no place for files that describe many images."""
        self._request, self._scores, self._scratch = request, request.scores, scratch
        self._record = table_record(request.scores.rows.schema)
        self._reading = self._record.get(READING, {})
        self._skips = SkipRules(tuple(self._reading.get("exclude", ())), self._reading.get("include_hidden", False))
        self._exported: set[str] = set()  # the shared files that the export holds
        self._warnings: list[str] = []
        self.dataset = self._list_input(output)
        self._inventory: Inventory | None = None
        self._cleanup = ExitStack()
        if self.dataset and self.dataset.format == "folder":
            cache = index_cache(Location(self._scores.location))
            context = SourceContext(request.rows.sparkSession, scratch, cache, None, self._cleanup)
            self._inventory = take_inventory(self.dataset, context, for_export=True)
        is_list = self.dataset and self.dataset.format == "list" and not self.dataset.contents
        self._list = InputList(self.dataset) if self.dataset and is_list else None
        self.named = None if self._inventory else NamedColumns.of(self._scores)
        if self._inventory and self._reading.get("layouts"):
            found, objects = self._inventory.annotations, derived_column(request.rows.schema, "objects")
            paths = self._paths_where(request.rows, col(objects) > 0) if objects else set()
            refuse_lost_annotations(found, self._reading, self._names_of(paths))
        self.metadata_files = self._own_metadata_files() if as_tree else []
        self._fetcher: Callable[..., Fetcher] = Fetcher
        if request.resize:
            from qa_udfs.curation.exports.resizing.shared import resize_shared_files  # it brings the decoders

            listed = self._list if as_tree and self.has_list else None
            annotations = self._inventory.annotations if self._inventory else None
            self._fetcher = resize_shared_files(request, annotations, self.metadata_files, listed, scratch)
        self._new_values, self._moves = NewValues.of(request), None
        is_arranged = as_tree and (request.is_split or request.new_classes)
        if is_arranged and self._inventory and (self.annotations or self.metadata_files):
            self._moves = plan_moves(request, self._inventory.annotations)

    @property
    def annotations(self) -> Annotations | None:
        """None unless the input is a folder with annotations."""
        return self._inventory.annotations if self._inventory and self._inventory.annotations.layouts else None

    @property
    def has_archives(self) -> bool:
        return bool(self._inventory and self._inventory.archived)

    @property
    def is_paired(self) -> bool:
        """Whether the images have labels, masks or companions, other than sidecars."""
        return bool(self.annotations or (self.named and self.named.names))

    @property
    def has_list(self) -> bool:
        """Whether the export is to hold the list that was scored, because that has annotations."""
        return bool(self._list and (self._list.coco or self.is_paired or self._scores.has_rows_per_object))

    @cached_property
    def kept(self) -> set[str]:
        """The names, in the annotated dataset, of the images that are exported."""
        return self._names_of(self._paths)

    @cached_property
    def _carried(self) -> set[str]:
        """The images that have rows, and are dropped, but are of a pair that is kept."""
        pairs = self.annotations.pairs if self.annotations else []
        kept = (pair for pair in pairs if pair.is_kept(self.kept.__contains__))
        return {image for pair in kept for image in pair.images if image not in self.kept}

    @cached_property
    def _broken(self) -> set[str]:
        """Those among them that cannot be loaded."""
        failed = ~F.col("status").isin(Status.OK.value, Status.TOO_SMALL.value, Status.TOO_LARGE.value)
        return self._carried & self._names_of(self._paths_where(self._scores.rows, failed)) if self._carried else set()

    @property
    def _photos(self) -> frozenset[Place]:
        """The places of the files that are named like masks, and are photos with rows of their own."""
        photos = self._inventory.annotations.photos if self._inventory else []
        return frozenset(each.address.place for each in photos)

    def new_fetcher(self) -> Callable[[], Fetcher]:
        """What a task calls to read the images and their sidecars."""
        make = partial(self._fetcher, Access.current(), self._photos, self._skips, self._scores.origin or "")
        return partial(self._new_values.new_fetcher, make)

    def attach(self, rows: DataFrame, namer: TreeNamer | None) -> DataFrame:
        """Add ATTACHED, LAYOUT_NAME and FOLLOWS. Without a `namer`, shared files are divided among the images."""
        if self._inventory and (self.annotations or self.metadata_files):
            found = self._inventory.annotations
            fragments = () if namer else self._fragments(found)
            moved = (self._moves.of_file,) if self._moves else ()
            return with_annotations(rows, found, self.kept, self._broken, fragments, self._scratch, *moved)
        rows = without_annotations(rows)
        return self.named.attach(rows, namer) if self.named and self.named.names else rows

    def write_shared_files(self, parts: list[Location], folder: Location, output: Location) -> Iterator[ListedFile]:
        """Write the files that describe many images into `folder`, which is to become `output`.

        The driver does so once the tasks have ended. `parts` of the manifest list what they wrote.
        """
        if self._list and self.has_list:
            written = {each.name for part in parts for each in read_lines(part)}
            splits = splits_by_path(self._request.rows) if self._request.is_split else dict.fromkeys(self._paths, "")
            for name, content in self._list.by_split(splits, written):
                self._exported.add(self._list.name)
                yield write_shared(folder, name, content)
        for name, lines in self._metadata():
            yield write_shared(folder, name, lines)
        if not (found := self.annotations):
            return
        self._exported.update(each.name for each in found.shared)
        moves = self._moves if self._request.is_split else None
        for shared in split_shared_files(found, moves, output) if moves else found.shared:
            is_kept = self.kept.__contains__
            self._warnings += shared.warnings(is_kept)
            yield write_shared(folder, shared.name, checked(shared.name, partial(shared.cut, is_kept, output)))
        if output.is_local:
            self._exported.update(found.tree.links)
            links = moves.links() if moves else found.tree.links.items()
            yield from (write_link(folder, name, target) for name, target in links)

    def warnings(self) -> list[str]:
        """Call this last, once the export is written. It frees what Spark has cached of the input."""
        if self._inventory and self.dataset:
            with self._cleanup:
                accounts = list(account_for_folder(self.dataset, self._inventory, self._scores, self._exported))
            folder = self.dataset.location
        else:
            first = self._request.rows.select(self._scores.address).head()
            at, named = Address.from_json(first[0]) if first else Address(), self.named.locations if self.named else []
            left = left_beside_table(self.dataset, named, holds_images=at.is_in_table) if self.dataset else ()
            accounts = list(describe_left(left))
            folder = at.location.parent if at.is_whole_file else Location("")
        warnings = [*self._warnings, *accounts]
        if carried := self._carried - self._broken:
            kept_along = "images that the cut drops, and that stay because the other image of their pair does"
            warnings.append(f"{kept_along}: {len(carried):,} (such as {min(carried)})")
        if self._broken:
            lacking = "images of pairs that cannot be read, and are left out though the other image is not"
            warnings.append(f"{lacking}: {len(self._broken):,} (such as {min(self._broken)})")
        if self._list and self._list.coco and not self._exported:
            warnings.append(f"the annotations in {self._list.name} are not in the export; score the dataset's folder")
        elif not self.is_paired and not self._exported and (beside := annotations_beside(folder)):
            warnings.append(beside)
        return warnings

    @cached_property
    def _paths(self) -> set[str]:
        return self._paths_where(self._request.rows, F.lit(True))

    @staticmethod
    def _paths_where(rows: DataFrame, condition: Column) -> set[str]:
        return set(to_arrow(rows.filter(condition).select("path"))["path"].to_pylist())

    def _names_of(self, paths: set[str]) -> set[str]:
        assert self._inventory
        return {name for name, file in self._inventory.annotations.tree.by_name.items() if file.path in paths}

    def _own_metadata_files(self) -> list[MetadataFile]:
        """The input's metadata files, unless the table has values that they lack, and so takes their place."""
        if not self._inventory or not (files := own_metadata_files(found := self._inventory.annotations)):
            return []
        theirs = {name.lower() for name in found.metadata.columns.column_names}
        fields = (each for each in self._scores.user_fields if DERIVED_FROM not in each.metadata)
        columns = {each.metadata.get(ORIGINAL, each.name).lower(): each.name for each in fields}
        if not columns.keys() <= {*theirs, "key", "split"}:
            return []
        filled = (col(name).isNotNull() for own, name in columns.items() if own not in ("key", "split"))
        described = self._names_of(self._paths_where(self._request.rows, reduce(or_, filled, F.lit(False))))
        if lost := described.difference(*(each.images for file in files for each in file.examples)):
            self._warnings.append(f"the metadata has lost the line of {min(lost)}, so it was written from the table")
        return [] if lost else files

    def _metadata(self) -> Iterator[tuple[str, Iterable[bytes]]]:
        files = self.metadata_files
        self._exported.update(each.name for each in files)
        if files and self._inventory and self._moves:
            arranged = arranged_metadata(
                self._inventory.annotations, files, self._moves, self._new_values, self._broken
            )
            return ((name, [content]) for name, content in arranged)
        return ((each.name, lines) for each in files if (lines := each.cut(self.kept.__contains__, self._broken)))

    def _list_input(self, output: Location) -> Dataset | None:
        if not (origin := self._scores.origin) or isinstance(origin, CatalogName):
            return None
        format = None if "image_col" in self._record else "folder"
        options = InputOptions(format, exclude=self._skips.exclude, include_hidden=self._skips.include_hidden)
        try:
            return as_recorded(detect_input(origin, options, output=output), self._record)
        except (InputError, OSError) as error:
            if self._reading.get("layouts"):
                refuse(f"the annotations in {origin}", error)
            self._warnings.append(f"any labels or other files that lay with the images are not in the export: {error}")
            return None

    def _fragments(self, found: Annotations) -> Iterator[Fragment]:
        for shared in found.shared:
            if (fragments := shared.fragments(self.kept.__contains__)) is not None:
                self._exported.add(shared.name)
                yield from checked(shared.name, partial(iter, fragments))
