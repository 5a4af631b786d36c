import os
import shutil
import subprocess
import sys

import pytest

COMPILES = """
import numpy, qa_udfs
qa_udfs.extract_features(numpy.zeros((40, 40), "uint8"), "nrsl")
import pytest
from qa_udfs.features import lbp, nrsl
print(sum(len(kernel.stats.cache_misses) for kernel in (lbp.lbp_codes, nrsl._divide_by_contrast)))
"""


@pytest.mark.slow
def test_one_of_two_workers_compiles_even_after_the_cache_is_deleted(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for _ in range(2):
        command = [sys.executable, "-c", COMPILES]
        workers = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) for _ in range(2)]
        assert sorted(int(worker.communicate()[0]) for worker in workers) == [0, 2]
        shutil.rmtree(tmp_path / "cache")
