"""The iterator pandas UDFs behind every score and feature: on images, and on the vectors that a table holds."""

from collections.abc import Callable, Iterable, Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import Column as SparkColumn
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T
from pyspark.sql.functions import pandas_udf
from threadpoolctl import threadpool_limits

from qa_udfs.errors import InputError
from qa_udfs.features.backbone.weights import load_weights, named_weights
from qa_udfs.features.packing import unit_vectors
from qa_udfs.features.semantic.prepared import prepared
from qa_udfs.imaging.status import ANALYSIS_SIZE
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.image_values import SPARK_IMAGE_FIELDS, file_or_pixels
from qa_udfs.scoring.computed import Column, Computation, Row
from qa_udfs.scoring.model import Model, edition_for
from qa_udfs.scoring.parent import Analyser, Child, Item
from qa_udfs.scoring.registry import FeatureSet, feature_sets, only
from qa_udfs.scoring.workload import Workload
from qa_udfs.spark.compat import is_connect
from qa_udfs.spark.fields import col, field, made_by
from qa_udfs.spark.files import received, send_file
from qa_udfs.storage.access import Access

UNCHANGED = "_unchanged"
_ROWS_AT_ONCE = 512  # a kernel model holds a value for each of these and each of its own training rows

# Spark reuses a Python worker between tasks, so models load once for each worker.
_child = Child()


class Meter:
    """What finished tasks have done: their photos, and the seconds of scoring, start-up left out."""

    def __init__(self, spark: SparkSession) -> None:
        self.photos = spark.sparkContext.accumulator(0)
        self.seconds = spark.sparkContext.accumulator(0.0)

    def has_seen(self, photos: float) -> bool:
        return self.photos.value >= photos


class Analysis:
    """A workload, sent with the models and any named weights and prepared files, so that executors need no others."""

    def __init__(self, spark: SparkSession, workload: Workload, *, meter: Meter | None = None) -> None:
        weights = None
        if any(each.has_network for each in workload.computations):
            weights = named_weights()
            load_weights()  # fails here, in one line, rather than in every task
        self._setup = broadcast(spark, (workload, weights))
        self._files = {name: send_file(spark, prepared(name)) for name in workload.files}
        self._access = Access.current()
        self._has_bytes = bool(workload.bytes_column or workload.thumbnail_bytes)
        self._meter = meter
        self._products = frozenset(workload.products)
        self.columns = workload.columns

    def of_images(self) -> Any:
        """image -> struct. An image is bytes, a path, a struct of `bytes` and `path`, or Spark's `image` struct."""

        def analyse(batches: Iterator[pd.Series]) -> Iterator[pd.DataFrame]:
            return self._frames((image_items(images) for images in batches), self.columns)

        return _udf(analyse, _struct(self.columns))

    def of_addresses(self) -> Any:
        """(address, products that the row has, its sha256) -> struct, with UNCHANGED if that still holds."""
        columns = [*self.columns, Column(UNCHANGED, "boolean")]

        def items(addresses: pd.Series, products: pd.Series, hashes: pd.Series) -> list[Item]:
            rows = zip(addresses, products, hashes, strict=True)
            return [Item(None, address, frozenset(has.split(",")), sha256) for address, has, sha256 in rows]

        def analyse(batches: Iterator[tuple[pd.Series, pd.Series, pd.Series]]) -> Iterator[pd.DataFrame]:
            return self._frames((items(*batch) for batch in batches), columns)

        return _udf(analyse, _struct(columns))

    def one_vector(self) -> Any:
        """(image, feature set) -> array<float>."""

        def extract(batches: Iterator[tuple[pd.Series, pd.Series]]) -> Iterator[pd.Series]:
            for images, names in batches:
                wanted = [only(feature_sets(name or ""), "feature set").column for name in names]
                if unknown := set(wanted) - self._products:
                    name = min(unknown).removesuffix("_features")
                    raise InputError(f'qa_features gives {name} only after register(spark, features="all,{name}")')
                pairs = zip(image_items(images), wanted, strict=True)
                items = [item._replace(skip=self._products - {column}) for item, column in pairs]
                rows = (row for rows in self._analyser().analyse(items) for row in rows)
                yield pd.Series([row.get(column) for row, column in zip(rows, wanted, strict=True)], dtype=object)

        return _udf(extract, T.ArrayType(T.FloatType()))

    def _frames(self, batches: Iterable[list[Item]], columns: list[Column]) -> Iterator[pd.DataFrame]:
        for items in batches:
            analyser = self._analyser()
            groups: Iterable[list[Row]] = analyser.analyse(items)
            if not self._has_bytes:  # small rows, so fewer and larger frames
                groups = [[row for rows in groups for row in rows]]
            yield from (_frame(rows, columns) for rows in groups)
            if self._meter:
                self._meter.photos.add(len(items))
                self._meter.seconds.add(analyser.busy_seconds)

    def _analyser(self) -> Analyser:
        self._access.adopt()
        workload, weights = self._setup.value
        return Analyser(workload, weights, _child, {name: received(sent) for name, sent in self._files.items()})


def edition_with_vectors(model: Model, schema: T.StructType) -> Model:
    """`model`, or else the earlier edition of it whose vectors a table with `schema` stores."""
    return edition_for(model, lambda each: has_vectors_for(schema, Workload(models=(each,)).computation_of(each)))


def has_vectors_for(schema: T.StructType, computation: Computation) -> bool:
    """Whether a column holds the very vectors that `computation` would take from the photos."""
    features = computation.features
    if not (features and features.column in schema.names):
        return False
    if not (isinstance(schema[features.column].dataType, T.ArrayType) or _is_packed(schema, features)):
        return False
    record = made_by(schema[features.column]) or {}
    made = record.get("feature_version", features.version), record.get("analysis_size", ANALYSIS_SIZE)
    return made == (features.version, computation.size)


def _is_packed(schema: T.StructType, features: FeatureSet) -> bool:
    return features.packed and isinstance(schema[features.column].dataType, T.BinaryType)


def predictions(table: DataFrame, computation: Computation) -> SparkColumn:
    """A struct of the computation's columns, from the vectors in `table`. They are null where the vector is."""
    setup, features = broadcast(table.sparkSession, computation), computation.features
    assert features
    is_packed = _is_packed(table.schema, features)

    def predict(batches: Iterator[pd.Series]) -> Iterator[pd.DataFrame]:
        for vectors in batches:
            rows: list[Row] = [{} for _ in vectors]
            known = np.flatnonzero(vectors.notna())
            stored = vectors.iloc[known].to_list()
            if any(len(each) != features.length or not (is_packed or np.isfinite(each).all()) for each in stored):
                raise InputError(f"{features.column} must hold {features.length} finite values in every row")
            with threadpool_limits(1):
                for start in range(0, len(known), _ROWS_AT_ONCE):
                    some = slice(start, start + _ROWS_AT_ONCE)
                    values = list(unit_vectors(stored[some], features.length)) if is_packed else stored[some]
                    setup.value.fill([rows[number] for number in known[some]], values)
            yield _frame(rows, setup.value.columns)

    return _udf(predict, _struct(computation.columns))(
        col(features.column).cast("binary" if is_packed else "array<float>")
    )


def broadcast(spark: SparkSession, value: object) -> Any:
    """Something whose `.value` is `value` on the executors. On Spark Connect, it travels inside the function."""
    return SimpleNamespace(value=value) if is_connect(spark) else spark.sparkContext.broadcast(value)


def _udf(function: Callable[..., Any], result: T.DataType) -> Any:
    # The function is deterministic. Declaring otherwise stops Spark from copying it into a filter on
    # its result, which would decode every photo twice.
    return pandas_udf(function, result).asNondeterministic()  # type: ignore[call-overload]


def _struct(columns: list[Column]) -> T.StructType:
    return T.StructType([T.StructField(column.name, field(column).dataType) for column in columns])


def _frame(rows: list[Row], columns: list[Column]) -> pd.DataFrame:
    return pd.DataFrame({each.name: [row.get(each.name) for row in rows] for each in columns}, dtype=object)


def image_items(images: pd.Series | pd.DataFrame) -> list[Item]:
    """The values of an image column. Those of a struct come as a frame of its fields."""
    if isinstance(images, pd.DataFrame) and "bytes" not in images:
        pixels = images[list(SPARK_IMAGE_FIELDS)].itertuples(index=False)
        images = pd.Series([file_or_pixels(data, *shape) or origin for data, origin, *shape in pixels], dtype=object)
    elif isinstance(images, pd.DataFrame):
        images = images["bytes"].where(images["bytes"].notna(), images.get("path"))
    return [
        Item(address=Address(image).to_json())
        if isinstance(image, str)
        else Item(bytes(image) if isinstance(image, bytes | bytearray) else None)
        for image in images
    ]
