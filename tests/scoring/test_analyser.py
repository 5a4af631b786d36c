from contextlib import closing

import pytest

from qa_udfs import Limits, score_image
from qa_udfs.errors import SetupError
from qa_udfs.scoring.model import load_models
from qa_udfs.scoring.parent import Analyser, Child, Item
from qa_udfs.scoring.workload import Workload
from tests.photos import jpeg


def test_a_crash_or_a_hang_costs_only_its_own_row():
    photos = [jpeg(0), jpeg(1, "crash"), jpeg(2), jpeg(3, "hang"), jpeg(4)]
    with closing(Analyser(Workload(models=tuple(load_models("nrsl")), limits=Limits(timeout=2)))) as analyser:
        rows = [row for rows in analyser.analyse([Item(photo) for photo in photos]) for row in rows]
    assert [row["status"] for row in rows] == ["ok", "unsupported", "ok", "unreadable", "ok"]
    assert ("SIGSEGV" in rows[1]["error"], "--timeout" in rows[3]["error"]) == (True, True)
    assert [row["nrsl"] for row in rows[::2]] == [score_image(photo, "nrsl")["nrsl"] for photo in photos[::2]]


def test_workloads_take_turns_in_one_process_and_outlive_its_crash(tmp_path):
    child, names, log = Child(), ("nrsl", "srnss", "sos_h_mse"), tmp_path / "processes"
    analysers = {name: Analyser(Workload(models=tuple(load_models(name))), child=child) for name in names}

    def check(*turns):
        for name in turns:
            ((row,),) = analysers[name].analyse([Item(jpeg(1, f"count {log}"))])
            assert {each: row[each] for each in names if each in row} == {name: score_image(jpeg(1), name)[name]}

    with closing(analysers["nrsl"]):
        check("nrsl", "srnss", "nrsl", "sos_h_mse", "srnss", "nrsl")
        assert len(set(log.read_text().split())) == 1
        ((crashed,),) = analysers["srnss"].analyse([Item(jpeg(2, "crash"))])
        assert crashed["status"] == "unsupported"
        check("nrsl", "srnss")


def test_a_broken_set_up_fails_the_job_instead_of_every_photo():
    with closing(Analyser(Workload(), weights=b"wrong")) as analyser, pytest.raises(SetupError, match="SHA-256"):
        list(analyser.analyse([Item(jpeg())]))
