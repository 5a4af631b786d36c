from qa_udfs.commands.evaluate import Contenders
from qa_udfs.scoring.registry import METHODS, SHIPPED, SHIPPED_SCORERS


def names(contenders):
    return [each.name for each in contenders]


def test_all_gives_way_to_what_the_inputs_lack_and_a_named_method_does_not(capsys):
    everything = Contenders.named("all,srnss", "all")
    assert (names(everything.methods), names(everything.models)) == (list(METHODS), SHIPPED_SCORERS)
    served = everything.limited_to(lambda features: features.name == "nrsl")
    assert (names(served.methods), names(served.models)) == (["nrsl", "srnss", "nrsl_s", "nrsl_l"], ["nrsl", "srnss"])
    assert "boss_nonlocal" in capsys.readouterr().err
    assert set(METHODS) - set(names(everything.without_two_steps().methods)) == {"nss_ts", "nss_ts_svm"}
    assert names(Contenders.named("nss_ts", None).without_two_steps().methods) == ["nss_ts"]


def test_a_table_of_the_first_quality_features_is_tested_with_a_model_that_reads_them():
    (model,) = Contenders.named(None, "quality").limited_to(lambda features: features.name == "quality").models
    assert (model.name, model.method.features.name) == ("quality", "quality")
    (newest,) = Contenders.named(None, "quality").limited_to(lambda _: True).models
    assert newest.edition == f"quality@{SHIPPED['quality']}"


def test_a_model_that_gives_no_score_is_refused_at_once(refused):
    assert "overlay gives no quality score" in refused("evaluate", "in", "--labels", "a.csv", "--models", "overlay")
