import numpy as np
import pandas as pd
import pytest

from qa_udfs.curation.queries.cosines import cosines
from qa_udfs.errors import InputError
from qa_udfs.features.packing import packed, unit_vectors
from tests.curation.selection.variety.planted import LENGTH, unit

RANDOM = np.random.default_rng(0)
STORED = pd.Series([packed(each) for each in RANDOM.normal(size=(300, LENGTH))])
QUERIES = unit(RANDOM.normal(size=(2, LENGTH)))


def test_both_types_of_column_give_the_plain_cosine():
    vectors = unit_vectors(STORED, LENGTH)
    for column in (STORED, pd.Series(list(3 * vectors))):
        assert cosines(column, QUERIES) == pytest.approx(vectors @ QUERIES.T, abs=2e-6)


def test_no_value_depends_on_the_other_rows():
    assert (cosines(STORED[::-7], QUERIES) == cosines(STORED, QUERIES)[::-7]).all()


def test_a_null_or_a_vector_of_zeros_has_no_cosine():
    found = cosines(pd.Series([None, bytes(LENGTH), STORED[0]]), QUERIES)
    assert np.isnan(found).all(axis=1).tolist() == [True, True, False]


def test_a_vector_of_another_length_is_an_error():
    with pytest.raises(InputError, match="768 values"):
        cosines(pd.Series([STORED[0][:-1], STORED[0] + b"1"]), QUERIES)
