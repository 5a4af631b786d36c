import base64

import pytest
from pyspark.sql import types as T

from qa_udfs.errors import InputError
from qa_udfs.inputs.dataset import Dataset, InputOptions
from qa_udfs.sources.steps.image_rows import image_column_of
from qa_udfs.spark.image_choice import ImageColumn
from tests.photos import jpeg

TEXT, BYTES = T.StringType(), T.BinaryType()
STRUCT = T.StructType().add("bytes", BYTES).add("path", TEXT)
BASE64 = base64.b64encode(jpeg()).decode()


def choose(columns, image_col=None, recorded=None):
    """Each of `columns` is its first value, or a type if it must be chosen without a look at its values."""
    kinds = {str: TEXT, bytes: BYTES, int: T.LongType(), list: T.ArrayType(TEXT)}
    schema = T.StructType([T.StructField(name, kinds.get(type(value), value)) for name, value in columns.items()])
    dataset = Dataset("in", "parquet", InputOptions(image_col=image_col), record={"image_col": recorded})

    def sampler(names):
        assert not any(isinstance(columns[name], T.DataType) for name in names)
        return {name: columns[name] if isinstance(columns[name], list) else [columns[name]] for name in names}

    return image_column_of(schema, dataset, sampler)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"path": TEXT, "jpg": BYTES}, ImageColumn("jpg", "bytes")),
        ({"x": T.ArrayType(STRUCT)}, ImageColumn("x", "bytes", many=True, fields=("bytes", "path"))),
        ({"md5": b"1234", "data": jpeg()}, ImageColumn("data", "bytes")),
        ({"md5": b"1234", "picture": BASE64}, ImageColumn("picture", "base64")),
        ({"md5": b"1234", "file": "a.jpg"}, ImageColumn("file", "paths")),
        ({"data": b"damaged", "source": "a.jpg"}, ImageColumn("data", "bytes")),
        ({"image": "https://example.org/a.jpg", "local": "a.jpg"}, ImageColumn("local", "paths")),
        ({"file": "a.jpg", "path": "d/a.jpg"}, ImageColumn("path", "paths")),
        ({"images": ["a.jpg"], "mask": "m.png"}, ImageColumn("images", "paths", many=True)),
        ({"images": ["a.jpg"], "image": "a.jpg"}, ImageColumn("image", "paths")),
        ({"caption": "a cat", "file": "9f2c"}, ImageColumn("file", "paths")),
        ({"n": 1, "id": "0.tar#a.jpg"}, ImageColumn("id", "paths", in_archives=True)),
    ],
)
def test_the_column_is_found_by_its_type_name_and_values(columns, expected):
    assert choose(columns) == expected


def test_the_user_comes_before_an_earlier_run_and_that_before_a_guess():
    columns = {"a": "a.jpg", "b": "b.jpg", "content": BYTES}
    found = [choose(columns, "A", "b"), choose(columns, None, "b"), choose(columns, None, "lost")]
    assert [each.name for each in found] == ["a", "b", "content"]


def test_in_rows_that_we_wrote_a_users_binary_column_is_not_the_image():
    ours = {"path": "key", "status": TEXT, "_source": TEXT, "image": BYTES}
    assert (choose(ours).name, choose(ours | {"content": BYTES}).name) == ("path", "content")


@pytest.mark.parametrize(
    ("columns", "image_col", "message"),
    [
        ({"left": jpeg(), "right": jpeg()}, None, r"several columns could hold the images \(left, right\)"),
        ({"n": 1}, None, "no column holds image bytes or paths for --image-col; there are n"),
        ({"n": 1}, "n", "the column 'n' is bigint, not image bytes or paths"),
        ({"n": 1}, "jpg", "--image-col: there is no column 'jpg'; there are n"),
    ],
)
def test_a_choice_that_cannot_be_made_names_the_cause(columns, image_col, message):
    with pytest.raises(InputError, match=message):
        choose(columns, image_col)
