"""An input format, an export, a per-image column and a feature set each take one module and one row of a registry."""

import sys
from types import SimpleNamespace

import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import orc
from pyspark.sql.types import StructType

from qa_udfs import Limits, extract_features, score_image
from qa_udfs.curation.exports.formats.single_file import SingleFileExport, join_parts
from qa_udfs.curation.exports.registry import EXPORT_FORMATS, ExportFormat
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.columnar.base import ColumnarFile
from qa_udfs.inputs.dataset import InputOptions
from qa_udfs.inputs.detect import detect_input
from qa_udfs.inputs.formats import INPUT_FORMATS, InputFormat
from qa_udfs.inputs.reader import Reader
from qa_udfs.runs.upgrade import with_stored_columns
from qa_udfs.scoring.analysis import Batch
from qa_udfs.scoring.model import load_models
from qa_udfs.scoring.registry import FEATURE_SETS, PER_IMAGE_COLUMNS, FeatureSet, PerImageColumn, feature_sets
from qa_udfs.scoring.workload import Workload
from qa_udfs.spark.fields import made_by
from qa_udfs.storage.locations import Location
from qa_udfs.storage.outputs import Staged
from qa_udfs.tables.layout import build_layout
from qa_udfs.tables.scores import internal_columns
from tests.photos import jpeg, write_files


@pytest.fixture
def add_module(monkeypatch):
    return lambda name, **members: monkeypatch.setitem(sys.modules, f"qa_udfs.{name}", SimpleNamespace(**members))


def test_an_input_format(add_module, monkeypatch, tmp_path):
    class OrcFile(ColumnarFile):
        def describe(self):
            file = orc.ORCFile(self.location)
            return file.schema, file.nrows

        def batches(self, without=None):
            return iter(orc.read_table(self.location).to_batches())

    add_module("inputs.columnar.orc", OrcFile=OrcFile)
    monkeypatch.setitem(INPUT_FORMATS, "orc", InputFormat("ORC files", ("orc",), "orc:OrcFile"))

    orc.write_table(pa.table({"image": [jpeg(0), jpeg(1)]}), write_files(tmp_path, {"logo.jpg": jpeg(2)}) / "a.orc")
    dataset = detect_input(Location.parse(tmp_path), InputOptions())
    (file,) = dataset.table_files
    assert dataset.format == "orc"
    assert Reader(Limits()).read_at(Address(file.location, file.size, row=1, column=["image"])) == jpeg(1)


def test_an_export(add_module, monkeypatch, cli, refused, tmp_path):
    class JsonLinesExport(SingleFileExport):
        def stage(self, request, replacement):
            request.rows.select("path").write.json(replacement.scratch)
            return Staged(join_parts(replacement.scratch.part_files(), self.staged_file(replacement)))

    add_module("curation.exports.formats.jsonl", JsonLinesExport=JsonLinesExport)
    monkeypatch.setitem(EXPORT_FORMATS, "jsonl", ExportFormat("formats.jsonl:JsonLinesExport", is_file=True))

    pd.DataFrame({"path": ["a", "b"], "status": ["ok", "corrupt"]}).to_parquet(tmp_path / "scores.parquet")
    cli("select", tmp_path / "scores.parquet", tmp_path / "kept.jsonl")
    assert (tmp_path / "kept.jsonl").read_text() == '{"path":"a"}\n'
    assert "add --overwrite" in refused("select", tmp_path / "scores.parquet", tmp_path / "kept.jsonl")


def test_a_per_image_column(add_module, monkeypatch):
    add_module("features.aspect", aspect=lambda photo: photo.header.width / photo.header.height)
    column = PerImageColumn("double", "features.aspect:aspect", asked_by="models")
    monkeypatch.setitem(PER_IMAGE_COLUMNS, "aspect", column)

    assert score_image(jpeg(), "nrsl")["aspect"] == 1.5
    assert Workload(tuple(load_models("nrsl"))).with_user_columns(["Aspect"]).products == ["nrsl", "qa_aspect"]


@pytest.mark.parametrize("opt_in", [False, True])
def test_a_feature_set(add_module, monkeypatch, opt_in):
    add_module("features.tint", tint=lambda photo: photo.rgb[0, 0])
    tint = FeatureSet("tint", "tint", 3, version=7, takes_luma=False, has_kernels=False, opt_in=opt_in)
    monkeypatch.setitem(FEATURE_SETS, "tint", tint)
    assert (tint in feature_sets("all"), tint in feature_sets("all,tint")) == (not opt_in, True)

    def layout(workload, existing=None):
        source = SimpleNamespace(user_schema=StructType(), read_settings={}, remembered={}, layouts=())
        return build_layout(workload, source, existing, kind="scores", origin="in", delta=False)

    first = layout(Workload(tuple(load_models("nrsl")), tuple(feature_sets("tint")))).schema
    assert made_by(first["tint_features"])["feature_version"] == 7
    assert "tint_features" in internal_columns(first)

    rerun = layout(with_stored_columns(Workload(), first, upgrade=False), first)
    batch = Batch(rerun.workload)
    batch.add(jpeg(), skip=frozenset({"nrsl"}))
    (row,) = batch.finish()
    assert (rerun.schema, "nrsl" in row) == (first, False)
    assert row["tint_features"].tolist() == extract_features(jpeg(), "tint").tolist() != [0, 0, 0]
