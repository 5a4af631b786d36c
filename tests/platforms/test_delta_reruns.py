"""The longest rerun tests, with Delta as the output."""

from tests.commands import test_reruns as reruns
from tests.releases import test_c4990d2 as release

root = release.root


def test_columns_of_any_name_and_type(spark, cli, tmp_path):
    reruns.test_columns_of_any_name_and_type_survive_and_may_come_and_go(spark, cli, tmp_path, "delta")


def test_a_released_table_is_rerun_and_upgraded(cli, root, monkeypatch):
    release.test_a_rerun_goes_on_with_its_model_and_an_upgrade_never_mixes_two(cli, root, monkeypatch, "delta")
