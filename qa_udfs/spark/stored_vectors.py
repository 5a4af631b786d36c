"""Apply models to feature vectors that a table already holds. No image is read."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import types as T
from threadpoolctl import threadpool_limits

from qa_udfs.errors import InputError
from qa_udfs.imaging.status import ANALYSIS_SIZE
from qa_udfs.scoring.model import Model
from qa_udfs.scoring.workload import Workload
from qa_udfs.spark.fields import col, made_by
from qa_udfs.spark.udfs import shipped, struct_of, udf_of

_ROWS_AT_ONCE = 512  # a kernel model holds a value for each of these and each of its own training rows


def has_vectors_for(schema: T.StructType, model: Model) -> bool:
    """Whether a column holds the very vectors that `model` would compute."""
    features = model.method.features
    if features.column not in schema.names or not isinstance(schema[features.column].dataType, T.ArrayType):
        return False
    record = made_by(schema[features.column]) or {}
    made = record.get("feature_version", features.version), record.get("analysis_size", ANALYSIS_SIZE)
    return made == (features.version, model.size)


def predictions(rows: DataFrame, workload: Workload, model: Model) -> Column:
    """A struct of the workload's `predicted_columns` for `model`. They are null where the vector is."""
    setup, features = shipped(rows.sparkSession, (workload, model)), model.method.features
    columns = workload.predicted_columns(model)

    def predict(batches: Iterator[pd.Series]) -> Iterator[pd.DataFrame]:
        workload, model = setup.value
        for vectors in batches:
            frame = pd.DataFrame({each.name: [None] * len(vectors) for each in columns}, dtype=object)
            known = np.flatnonzero(vectors.notna())
            if any(len(each) != features.length or not np.isfinite(each).all() for each in vectors.iloc[known]):
                raise InputError(f"{features.column} must hold {features.length} finite values in every row")
            with threadpool_limits(1):
                for start in range(0, len(known), _ROWS_AT_ONCE):
                    some = known[start : start + _ROWS_AT_ONCE]
                    for name, values in workload.predict(model, np.stack(vectors.iloc[some].to_list())).items():
                        frame.loc[some, name] = values
            yield frame

    return udf_of(predict, struct_of(columns))(col(features.column).cast("array<float>"))
