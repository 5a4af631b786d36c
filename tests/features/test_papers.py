import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from skimage.feature import local_binary_pattern
from skimage.metrics import structural_similarity

import qa_udfs
from qa_udfs import Limits, extract_features
from qa_udfs.features.histograms import few_shares
from qa_udfs.features.nrsl import normalize_contrast, uniform_lbp_histogram
from qa_udfs.features.planes import centred
from qa_udfs.features.singular_values import block_spectra
from qa_udfs.features.wavelet import decompose
from qa_udfs.imaging.decode import decode, from_array
from qa_udfs.scoring.computed import extractor
from qa_udfs.scoring.registry import FEATURE_SETS, METHODS
from tests.features import plain
from tests.photos import crop, encode, grey

PAPERS = [name for name, each in FEATURE_SETS.items() if not (each.has_network or each.files)]
RANDOM = np.random.default_rng(0)
PHOTOS = {
    "photo": grey(crop(0, 160, 128)),
    "odd": grey(crop(1, 139, 101)),
    "blocky": decode(encode(crop(3, 128, 128), "JPEG", quality=8)).luma,
}
AWKWARD = {
    "flat": np.full((80, 90), 131, np.uint8),
    "black": np.zeros((64, 64, 3), np.uint8),
    "saturated": np.full((64, 64, 3), 255, np.uint8),
    "checks": (np.indices((48, 48)).sum(axis=0) % 2 * 255).astype(np.uint8),
    "32x32": crop(0, 32, 32),
    "odd": crop(1, 67, 33),
    "wide": RANDOM.integers(0, 256, (32, 3001), np.uint8),
    "tall": RANDOM.integers(0, 256, (3001, 32), np.uint8),
    "line": RANDOM.integers(0, 256, (1, 500), np.uint8),
}


@pytest.mark.parametrize("photo", PHOTOS)
@pytest.mark.parametrize("name", PAPERS)
def test_features_match_the_plain_equations(name, photo):
    # The allowance is a pixel or two of the coarsest scale falling on the other side of a bin's edge.
    expected = getattr(plain, name)(PHOTOS[photo])
    np.testing.assert_allclose(extract_features(PHOTOS[photo], name), expected, rtol=1e-3, atol=2e-3)


@pytest.mark.parametrize("image", AWKWARD)
@pytest.mark.parametrize("name", FEATURE_SETS)
def test_awkward_images_give_finite_features_of_the_stated_length(name, image, tiny_semantic):
    vector = extract_features(AWKWARD[image], name, limits=Limits(min_side=1))
    assert vector.shape == (FEATURE_SETS[name].length,)
    assert np.isfinite(vector).all()


@pytest.mark.filterwarnings("ignore:Applying `local_binary_pattern`")
def test_lbp_matches_scikit_image():
    plane = (100 * RANDOM.normal(size=(60, 70))).astype(np.float32)
    expected = plain.shares(local_binary_pattern(plane, 8, 1, "uniform")[1:-1, 1:-1], 10)
    np.testing.assert_allclose(uniform_lbp_histogram(plane), expected, atol=1e-9)


def test_the_plain_ssim_matches_scikit_image():
    first, second = PHOTOS["photo"][:-1].astype(float), PHOTOS["photo"][1:].astype(float)
    options = {"gaussian_weights": True, "sigma": 0.5, "use_sample_covariance": False, "data_range": 255}
    expected = structural_similarity(first, second, full=True, **options)[1]
    np.testing.assert_allclose(plain.ssim_map(first, second, 0.5)[3:-3, 3:-3], expected[3:-3, 3:-3], atol=1e-6)


@pytest.mark.parametrize("shape", [(32, 32), (33, 47), (101, 64)])
def test_wavelet_matches_pywavelets(shape):
    luma = RANDOM.integers(0, 256, shape, np.uint8)
    for ours, theirs in zip(decompose(centred(luma)), plain.subbands(luma), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-3)


def test_singular_values_match_lapack():
    blocks = np.concatenate([RANDOM.integers(0, 256, (70, 8, 8)), np.full((1, 8, 8), 255), np.zeros((1, 8, 8))])
    means, variances = block_spectra(np.hstack(blocks).astype(np.float32))
    np.testing.assert_allclose(means, np.linalg.svd(blocks, compute_uv=False).mean(axis=1), rtol=1e-4)
    np.testing.assert_allclose(variances, blocks.var(axis=(1, 2)), rtol=1e-4)


def test_kernels_run_from_a_zip_with_no_writable_home(tmp_path):
    package = Path(qa_udfs.__file__).parent
    with zipfile.ZipFile(tmp_path / "code.zip", "w") as archive:
        for source in package.rglob("*.py"):
            archive.write(source, source.relative_to(package.parent))
    np.save(tmp_path / "photo.npy", PHOTOS["odd"])
    code = "import numpy, qa_udfs as q; print(q.__file__, q.extract_features(numpy.load('photo.npy'), 'nrsl')[0])"
    environment = {
        "PYTHONPATH": "code.zip",
        "HOME": "/dev/null",
        "XDG_CACHE_HOME": "/dev/null",
        "TMPDIR": str(tmp_path),
    }
    output = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | environment, text=True
    )
    assert "code.zip" in output
    assert float(output.split()[-1]) == pytest.approx(extract_features(PHOTOS["odd"], "nrsl")[0])


def test_sets_that_share_work_give_the_same_values_in_any_order():
    alone = {name: extractor(FEATURE_SETS[name])(from_array(PHOTOS["odd"])) for name in PAPERS}
    for order in (PAPERS, PAPERS[::-1]):
        photo = from_array(PHOTOS["odd"])
        for name in order:
            assert np.array_equal(extractor(FEATURE_SETS[name])(photo), alone[name]), name


@pytest.mark.parametrize("size", [1, 2048, 200_001])
def test_counting_in_bytes_matches_numpy_where_one_code_fills_the_image(size):
    for codes in (RANDOM.integers(0, 10, size, np.uint8), np.full(size, 9, np.uint8)):
        assert np.array_equal(few_shares(codes, 10), np.bincount(codes, minlength=10) / size)


def test_the_component_methods_read_their_own_part_of_the_vector():
    def part(name):
        method = METHODS[name]
        return extract_features(PHOTOS["photo"], method.features.name)[list(method.columns)]

    luma = PHOTOS["photo"].astype(float)
    normalized = normalize_contrast(centred(PHOTOS["photo"]))
    gradient = np.hypot(*(ndimage.correlate1d(luma, [-1, 0, 1], axis, mode="mirror") for axis in (0, 1)))
    codes = np.tensordot(2.0 ** np.arange(8), plain.lbp_bits(np.pad(luma, 1, "reflect")), 1)
    first, second = ([plain.entropy_2d(each), plain.structure_energy(each)] for each in (gradient, codes))
    for name, scales, finest in (
        ("nrsl_s", 3, uniform_lbp_histogram(normalized)),
        ("nrsl_l", 3, plain.shares(np.abs(normalized) / 0.2, 10)),
        ("boss_first_order", 5, first),
        ("boss_second_order", 5, second),
        ("boss_bi_order", 5, first + second),
        ("boss_nonlocal", 5, plain.nonlocal_statistics(luma)),
    ):
        columns = np.reshape(METHODS[name].columns, (scales, -1))
        assert (np.diff(columns, axis=0) == METHODS[name].features.length // scales).all()
        np.testing.assert_allclose(part(name)[: columns.shape[1]], finest, rtol=1e-3, atol=1e-3, err_msg=name)
