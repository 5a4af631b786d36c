"""Arrow streams, as Hugging Face writes them, and Feather files."""

from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa

from qa_udfs.inputs.columnar.base import ColumnarFile
from qa_udfs.storage.locations import LocalPath


class ArrowFile(ColumnarFile):
    def describe(self) -> tuple[pa.Schema, None]:
        with self._open() as (schema, _):
            return schema, None

    def batches(self, without: str | None = None) -> Iterator[pa.RecordBatch]:
        with self._open() as (_, batches):
            yield from batches

    @contextmanager
    def _open(self) -> Iterator[tuple[pa.Schema, Iterator[pa.RecordBatch]]]:
        """A local file is memory-mapped, so the images in a batch cost nothing until they are used."""
        at = self.location
        with pa.memory_map(str(at.path)) if isinstance(at, LocalPath) else at.open_ranged() as file:
            is_feather = file.read(6) == b"ARROW1"
            file.seek(0)
            reader = pa.ipc.open_file(file) if is_feather else pa.ipc.open_stream(file)
            yield reader.schema, map(reader.get_batch, range(reader.num_record_batches)) if is_feather else iter(reader)
