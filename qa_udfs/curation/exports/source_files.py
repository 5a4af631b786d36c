"""What lies with the images of a folder or WebDataset export.

The input is listed again, so labels that were corrected since `score` are exported as they are now.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import TypeVar

from pyspark.sql import DataFrame

from qa_udfs.curation.exports.accounting import account_for_folder, account_for_table
from qa_udfs.curation.exports.attachments import with_annotations, without_attachments
from qa_udfs.curation.exports.base import ExportRequest
from qa_udfs.curation.exports.input_list import InputList
from qa_udfs.curation.exports.named_columns import NamedColumns
from qa_udfs.curation.exports.tree_names import TreeNamer
from qa_udfs.errors import InputError
from qa_udfs.inputs.address import Address, Place
from qa_udfs.inputs.attachments.left_behind import annotations_beside
from qa_udfs.inputs.attachments.model import PARSE_ERRORS, Annotations, Fragment
from qa_udfs.inputs.dataset import Dataset, InputOptions
from qa_udfs.inputs.detect import as_recorded, detect_input
from qa_udfs.sources.folder_survey import FolderSurvey, survey_folder_input
from qa_udfs.sources.source import SourceContext
from qa_udfs.spark.compat import to_arrow
from qa_udfs.storage.locations import catalog_name
from qa_udfs.tables.columns import table_record
from qa_udfs.tables.destination import index_cache

Item = TypeVar("Item")


class SourceFiles:
    def __init__(self, request: ExportRequest, output: str, scratch: str) -> None:
        self._request, self._scores, self._scratch = request, request.scores, scratch
        self._record = table_record(request.scores.rows.schema)
        self._exported: set[str] = set()  # the shared files that the export holds
        self._warnings: list[str] = []
        self.dataset = self._list_input(output)
        self._survey: FolderSurvey | None = None
        if self.dataset and self.dataset.format == "folder":
            context = SourceContext(request.rows.sparkSession, scratch, index_cache(self._scores.location), None)
            self._survey = survey_folder_input(self.dataset, context, store=False)
        is_list = self.dataset and self.dataset.format == "list" and not self.dataset.contents
        self._list = InputList(self.dataset) if self.dataset and is_list else None
        self.named = None if self._survey else NamedColumns.of(self._scores)

    @property
    def annotations(self) -> Annotations | None:
        """None unless the input is a folder with annotations."""
        return self._survey.annotations if self._survey and self._survey.annotations.layouts else None

    @property
    def is_paired(self) -> bool:
        """Whether the images have labels, masks or companions, other than sidecars."""
        return bool(self.annotations or (self.named and self.named.names))

    @cached_property
    def kept(self) -> set[str]:
        """The names, in the annotated dataset, of the images that are exported."""
        assert self.annotations
        paths = self._paths()
        return {name for name, file in self.annotations.tree.by_name.items() if file.path in paths}

    @property
    def photos(self) -> frozenset[Place]:
        """The places of the files that are named like masks, and are photos with rows of their own."""
        return (
            frozenset(each.address.place for each in self._survey.annotations.photos) if self._survey else frozenset()
        )

    def attach(self, rows: DataFrame, namer: TreeNamer | None) -> DataFrame:
        """Add ATTACHED and LAYOUT_NAME. Without a `namer` there is no tree, and shared files are divided up."""
        if self.annotations:
            fragments = () if namer else self._fragments(self.annotations)
            return with_annotations(rows, self.annotations, self.kept, fragments, self._scratch)
        rows = without_attachments(rows)
        return self.named.attach(rows, namer) if self.named else rows

    def shared_files(self, output: str, written: Iterable[str]) -> Iterator[tuple[str, Iterable[bytes]]]:
        """The name and the content of each file that describes many images, cut to the files that were `written`."""
        has_labels = self._list and (self._list.is_coco or self.is_paired or self._scores.has_rows_per_object)
        if self._list and has_labels and (content := self._list.cut(self._paths(), set(written))):
            self._exported.add(self._list.name)
            yield self._list.name, content
        for shared in self.annotations.shared if self.annotations else ():
            self._exported.add(shared.name)
            self._warnings += shared.warnings(self.kept.__contains__)
            yield shared.name, _checked(shared.name, partial(shared.cut, self.kept.__contains__, output))

    def folder_links(self) -> dict[str, str]:
        """The symbolic links by which one folder of images serves several sets of labels. The caller makes them."""
        links = self.annotations.tree.links if self.annotations else {}
        self._exported.update(links)
        return links

    def warnings(self) -> list[str]:
        """Call this once the export is written."""
        if self._survey and self.dataset:
            accounts = account_for_folder(self.dataset, self._survey, self._scores, self._exported)
            folder = self.dataset.location
        else:
            first = self._request.rows.select(self._scores.address).head()
            at, named = Address.from_json(first[0]) if first else Address(), self.named.locations if self.named else []
            accounts = account_for_table(self.dataset, named, holds_images=at.is_in_table)
            folder = at.location.rpartition("/")[0] if at.is_whole_file else ""
        warnings = [*self._warnings, *accounts]
        if self._list and self._list.is_coco and not self._exported:
            warnings.append(f"the annotations in {self._list.name} are not in the export; score the dataset's folder")
        elif not self.is_paired and not self._exported and (beside := annotations_beside(folder)):
            warnings.append(beside)
        return warnings

    def _paths(self) -> set[str]:
        return set(to_arrow(self._request.rows.select("path"))["path"].to_pylist())

    def _list_input(self, output: str) -> Dataset | None:
        if not (origin := self._scores.origin) or catalog_name(origin):
            return None
        options = InputOptions(None if "image_col" in self._record else "folder")
        try:
            return as_recorded(detect_input(origin, options, output=output), self._record)
        except (InputError, OSError) as error:
            self._warnings.append(f"any labels or other files that lay with the images are not in the export: {error}")
            return None

    def _fragments(self, found: Annotations) -> Iterator[Fragment]:
        for shared in found.shared:
            if (fragments := shared.fragments(self.kept.__contains__)) is not None:
                self._exported.add(shared.name)
                yield from _checked(shared.name, partial(iter, fragments))


def _checked(name: str, read: Callable[[], Iterable[Item]]) -> Iterator[Item]:
    try:
        yield from read()
    except PARSE_ERRORS as error:
        raise InputError(f"cannot read {name}: {error}") from error
