"""The columns of a list or a table that name other files than its images. Exports take those files along."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.curation.exports.attachments import ATTACHED, AttachedFile
from qa_udfs.curation.exports.fetching import ADDRESS_JSON
from qa_udfs.curation.exports.tree_names import TreeNamer
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.attachments.companions import member_ending
from qa_udfs.inputs.attachments.named_files import NamedFileFinder
from qa_udfs.inputs.dataset import READING
from qa_udfs.inputs.file_kinds import FILE_NAME_PATTERN
from qa_udfs.inputs.lists.locating import PathLocator
from qa_udfs.spark.fields import col
from qa_udfs.spark.image_choice import element_type
from qa_udfs.storage.access import Access
from qa_udfs.storage.locations import catalog_name
from qa_udfs.storage.lookup import is_folder
from qa_udfs.tables.columns import table_record
from qa_udfs.tables.scores import Scores


@dataclass(frozen=True)
class NamedColumns:
    names: list[str]
    locations: list[str]  # of some of the files
    listed_in: str | None
    root: str | None

    @classmethod
    def of(cls, scores: Scores) -> "NamedColumns":
        """A column counts if its first, its last or one other of its values that look like a file's name is one."""
        record, origin = table_record(scores.rows.schema), scores.origin
        listed_in = None if not origin or catalog_name(origin) else f"{origin}/_" if is_folder(origin) else origin
        found = cls([], [], listed_in, record.get(READING, {}).get("root"))
        own = {record.get("image_col"), f"{record.get('image_col')}_path", record.get("key_col"), "path", "status"}
        texts = [
            each.name for each in scores.user_fields if element_type(each) == T.StringType() and each.name not in own
        ]
        if not texts:
            return found
        firsts = (
            F.get(F.filter(_values(scores.rows, name), lambda each: each.rlike(FILE_NAME_PATTERN)), 0) for name in texts
        )
        rows = scores.rows.filter(scores.is_ok).select(scores.address, *firsts).toDF("at", *map(str, range(len(texts))))
        samples = []
        for value in map(F.col, rows.columns[1:]):
            sample, mixed = (F.when(value.isNotNull(), each) for each in (F.struct(value, "at"), F.xxhash64(value)))
            samples.append(F.array(F.min(sample), F.max(sample), F.min_by(sample, mixed)))
        finder = found._finder()
        for name, some in zip(texts, rows.agg(*samples).collect()[0], strict=True):
            pairs = ((value, Address.from_json(address)) for value, address in filter(None, some))
            files = [
                at.location for value, image in pairs if (at := finder.find(value, image)) and at.place != image.place
            ]
            found.names.extend([name] if files else [])
            found.locations.extend(files)
        return found

    def attach(self, rows: DataFrame, namer: TreeNamer | None) -> DataFrame:
        """`rows` with their files in ATTACHED. Only a folder export needs to name them."""
        if not self.names:
            return rows
        access, finders = Access.current(), list[NamedFileFinder]()  # each task makes its own

        def attached(address: str, columns: list[list[str | None] | None]) -> list[str]:
            if not finders:
                access.adopt()
                finders.append(self._finder())
            return [each.to_json() for each in self._files(finders[0], namer, Address.from_json(address), columns)]

        values = F.array(*(_values(rows, name) for name in self.names))
        return rows.withColumn(ATTACHED, F.udf(attached, "array<string>", useArrow=False)(ADDRESS_JSON, values))

    def _files(
        self, finder: NamedFileFinder, namer: TreeNamer | None, image: Address, columns: list[list[str | None] | None]
    ) -> Iterator[AttachedFile]:
        for column, values in zip(self.names, columns, strict=True):
            for value in (each for each in values or () if each and re.match(FILE_NAME_PATTERN, each)):
                if (at := finder.find(value, image)) is None:
                    yield AttachedFile(value, "")
                elif at.place != image.place:
                    name = namer.name(at, value, None).name if namer else value
                    yield AttachedFile(name, member_ending(column, value), at.to_json(), value)

    def _finder(self) -> NamedFileFinder:
        trusted = (self.root, self.listed_in and self.listed_in.rpartition("/")[0])
        return NamedFileFinder(PathLocator(None, under=self.root), self.listed_in, tuple(filter(None, trusted)))


def _values(rows: DataFrame, name: str) -> Column:
    return col(name) if isinstance(rows.schema[name].dataType, T.ArrayType) else F.array(col(name))
