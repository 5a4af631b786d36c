import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import WriterProperties, write_deltalake

from qa_udfs import score_image
from tests.photos import by_name, jpeg


def test_a_delta_row_group_of_600_mb_fits_the_default_heap(cli, tmp_path):
    filler = np.random.default_rng(0).bytes(10 * 2**20)
    images = pa.array({"bytes": jpeg(number) + filler, "path": f"{number}.jpg"} for number in range(60))
    plain = WriterProperties(compression="UNCOMPRESSED", write_batch_size=1)
    write_deltalake(tmp_path / "in", pa.table({"image": images}), writer_properties=plain, target_file_size=2**30)
    (file,) = (tmp_path / "in").glob("*.parquet")
    assert pq.read_metadata(file).row_group(0).total_byte_size > 600 * 2**20

    cli("score", tmp_path / "in", tmp_path / "out", "--models", "nrsl")
    assert dict(by_name(tmp_path / "out").nrsl) == {f"{n}.jpg": score_image(jpeg(n), "nrsl")["nrsl"] for n in range(60)}
    file.unlink()
