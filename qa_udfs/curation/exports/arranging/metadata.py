"""An image folder's own metadata, with each line in the file of its image's split and its paths brought up to date."""

import csv
import io
import json
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Container, Iterator
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from qa_udfs.curation.exports.arranging.moves import Moves
from qa_udfs.curation.exports.arranging.sidecars import NewValues, Record
from qa_udfs.curation.exports.formats.folder.loaders import hub_split_folder
from qa_udfs.curation.exports.formats.folder.metadata_files import MetadataFile
from qa_udfs.inputs.attachments.model import Annotations
from qa_udfs.inputs.file_kinds import base_of, extension, folder_of
from qa_udfs.inputs.folder.tree import join, relative


def arranged_metadata(
    found: Annotations, files: list[MetadataFile], moves: Moves, values: NewValues, broken: Container[str]
) -> Iterator[tuple[str, bytes]]:
    """The name and the content of each new file. The `files` all have one format."""
    records = defaultdict[str, list[Record]](list)
    for file in files:
        kept = file.kept(moves.splits.__contains__, broken)
        for example, record, is_kept in zip(file.examples, _records(file), kept, strict=True):
            if not is_kept:
                continue
            image = next(each for each in (*example.own, *example.images) if each in moves.splits)
            folder = hub_split_folder(moves.of_image(image))
            names = {each.file.name: moves.of_file(each.file.name, image) for each in found.attached.get(image, ())}
            names = {each: moves.of_image(each) for each in example.images if each in moves.splits} | names
            paths = {unicodedata.normalize("NFC", old): relative(new, folder) for old, new in names.items()}
            new = {key: _followed(value, folder_of(file.name), paths) for key, value in record.items()}
            new |= values.changes(record, found.tree.by_name[image].path, moves.splits[image])
            records[folder + base_of(file.name)].append(new)
    for name, some in records.items():
        yield name, _writer(files)(some)


def _followed(value: Any, folder: str, paths: dict[str, str]) -> Any:
    """`value`, or the new one of `paths` if it names such a file from `folder`."""
    if isinstance(value, list):
        return [_followed(each, folder, paths) for each in value]
    if not isinstance(value, str):
        return value
    return paths.get(unicodedata.normalize("NFC", join(folder, value.replace("\\", "/"))), value)


def _records(file: MetadataFile) -> list[Record]:
    if isinstance(file.rows, pa.Table):
        return file.rows.to_pylist()
    if extension(file.name) == "jsonl":
        return [json.loads(line.decode("utf-8-sig")) for line in file.rows]
    text = b"".join([file.header, *file.rows]).decode("utf-8-sig")
    return list(csv.DictReader(io.StringIO(text, newline=""), restkey="", restval=""))


def _writer(files: list[MetadataFile]) -> Callable[[list[Record]], bytes]:
    schemas = [each.rows.schema for each in files if isinstance(each.rows, pa.Table)]
    if schemas:
        return partial(_as_parquet, pa.unify_schemas(schemas, promote_options="permissive"))
    return _as_csv if extension(files[0].name) == "csv" else _as_json_lines


def _as_parquet(schema: pa.Schema, records: list[Record]) -> bytes:
    pq.write_table(pa.Table.from_pylist(records, schema), file := io.BytesIO())
    return file.getvalue()


def _as_csv(records: list[Record]) -> bytes:
    names = list(dict.fromkeys(name for each in records for name in each))
    writer = csv.DictWriter(text := io.StringIO(), names, lineterminator="\r\n")
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue().encode()


def _as_json_lines(records: list[Record]) -> bytes:
    return "".join(f"{json.dumps(each, ensure_ascii=False)}\n" for each in records).encode(errors="backslashreplace")
