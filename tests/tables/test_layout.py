from dataclasses import replace
from types import SimpleNamespace

import pytest
from pyspark.sql import types as T

from qa_udfs.errors import OutputError
from qa_udfs.runs.upgrade import with_stored_columns
from qa_udfs.scoring.computed import Column
from qa_udfs.scoring.model import load_models
from qa_udfs.scoring.workload import Workload
from qa_udfs.spark.fields import field
from qa_udfs.tables.layout import build_layout

INT, LONG, TEXT, DATE = T.IntegerType(), T.LongType(), T.StringType(), T.DateType()


def layout(theirs, before=None, models="nrsl", *, delta=False, upgrade=False, signature=True):
    schema = T.StructType([T.StructField(name, kind) for name, kind in theirs.items()])
    source = SimpleNamespace(user_schema=schema, read_settings={}, remembered={}, layouts=())
    workload = Workload(models=tuple(load_models(models)), signature=signature)
    existing = before.schema if before else None
    if existing:
        workload = with_stored_columns(workload, existing, upgrade=upgrade)
    return build_layout(workload, source, existing, kind="scores", origin="in", delta=delta, upgrade=upgrade)


def test_a_kept_column_stays_where_it_is_when_the_input_gains_its_name():
    first = layout({"status": TEXT, "a b": INT}, delta=True)
    second = layout({"input_status": INT, "a_b": INT, "status": TEXT, "a b": INT, "signature": TEXT}, first, delta=True)
    assert first.user_columns == {"status": "input_status", "a b": "a_b"}
    gained = {"input_status": "input_input_status", "a_b": "input_a_b", "signature": "input_signature"}
    assert second.user_columns == first.user_columns | gained
    assert second.filled_from == {name: name for name in first.schema.names}


def test_a_lost_column_stays_a_widened_one_is_cast_and_a_retyped_one_is_retired():
    first = layout({"lost": INT, "wider": INT, "narrower": LONG, "other": DATE})
    second = layout({"wider": LONG, "narrower": INT, "other": INT}, first)
    types = {name: second.schema[name].dataType for name in ("lost", "wider", "narrower", "other", "other_v1")}
    assert types == {"lost": INT, "wider": LONG, "narrower": LONG, "other": INT, "other_v1": DATE}
    assert sorted(second.filled_from.values()) == sorted(first.schema.names)
    assert (second.retired, second.filled_from["other_v1"]) == ({"other_v1": "other"}, "other")


def test_a_model_that_is_added_moves_the_users_column_of_its_name_aside():
    second = layout({"srnss": INT}, layout({"srnss": INT}), "srnss")
    assert (second.user_columns, second.filled_from["input_srnss"]) == ({"srnss": "input_srnss"}, "srnss")
    assert "srnss" not in second.filled_from


def test_no_signature_leaves_the_column_of_a_table_that_has_one():
    assert "signature" not in layout({}, signature=False).schema.names
    assert layout({}, layout({}), signature=False).unfilled == ["signature"]


def test_delta_gets_only_names_and_types_that_it_has():
    nested = T.ArrayType(T.StructType().add("a b", T.NullType()).add("a_b", T.DayTimeIntervalType()))
    stored = layout({"x": nested}, delta=True).schema["x"].dataType
    assert stored.simpleString() == "array<struct<a_b:string,a_b_:string>>"


def test_an_earlier_edition_goes_on_until_an_upgrade_retires_its_column(capsys):
    first = layout({"quality_v1": TEXT}, models="quality@1")
    assert layout({}, first, "quality").workload.models[0].edition == "quality@1"
    assert "--upgrade" in capsys.readouterr().err
    assert layout({}, first, "quality@1", upgrade=True).retired == {}
    with pytest.raises(OutputError, match="--upgrade rescores it"):
        layout({}, first, "quality@2")

    upgraded = layout({}, first, "nrsl", upgrade=True)
    assert (upgraded.retired, upgraded.filled_from["quality_v2"]) == ({"quality_v2": "quality"}, "quality")
    assert "quality" not in upgraded.filled_from
    resumed = layout({}, upgraded, "quality")
    assert (resumed.workload.models[0].edition, resumed.retired) == ("quality@3", upgraded.retired)


@pytest.mark.parametrize("stored", [1, 99])
def test_an_earlier_signature_stays_in_its_column_and_a_later_one_is_refused(stored):
    now = layout({})
    old = field(Column("signature", "binary", {"role": "signature", "signature_version": stored}))
    before = replace(now, schema=T.StructType([old if each.name == "signature" else each for each in now.schema]))
    if stored == 1:
        assert (layout({}, before).schema, layout({}, before).filled_from["signature"]) == (now.schema, "signature")
    else:
        with pytest.raises(OutputError, match="column 'signature'"):
            layout({}, before)


def test_detectors_give_way_to_the_users_columns_and_carry_on_in_a_rerun():
    first = layout({"Collage": TEXT, "resolution": TEXT}, models="overlay,sharp=resolution", signature=False)
    assert first.workload.products == ["overlay", "sharp"]
    assert [each.name for each in first.workload.columns[-3:]] == ["overlay", "qa_collage", "sharp"]
    assert first.user_columns == {"Collage": "Collage", "resolution": "resolution"}
    second = layout({"Collage": TEXT, "resolution": TEXT}, first, "nrsl,marks=overlay", signature=False)
    assert second.workload.products == ["nrsl", "overlay", "sharp", "marks"]
    assert set(second.schema.names) - set(first.schema.names) == {"nrsl", "marks", "marks_collage"}


def test_a_score_column_that_is_called_overlay_stays_a_score():
    first = layout({}, models="overlay=nrsl", signature=False)
    second = layout({}, first, "overlay", signature=False)
    assert second.workload.products == ["overlay", "qa_overlay"]
    assert layout({}, second, "overlay=nrsl", signature=False).schema == second.schema
