import numpy as np
import pytest

from qa_udfs import extract_features
from qa_udfs.curation.audit.caption_sources import caption_of_file
from qa_udfs.curation.audit.captions import FLAGGED, WORDLESS, caption_fit, caption_words
from qa_udfs.features.semantic.words import kept_part, readable_parts, text_vectors


@pytest.mark.parametrize(
    ("caption", "words"),
    [
        (" A photo of 2 dogs. ", "A photo of 2 dogs."),
        ("猫", "猫"),
        ("3D face", "3D face"),
        ("golden_retriever-0042.JPG", "golden retriever"),
        ("C:\\photos\\RedBarn (2).png", "Red Barn"),
        ("https://example.org/dogs/red%20barn.jpg?size=2", "red barn"),
        *(
            (each, None)
            for each in ("IMG_0042.JPG", "DSC01234", "3fa85f64-5717-b3fc.png", "Untitled", "image 3", "...")
        ),
        ("Screen Shot 2020-01-02 at 3.04.05 PM.png", None),
    ],
)
def test_the_words_of_a_caption(caption, words):
    assert caption_words(caption) == words


def test_the_worst_caption_counts_and_an_empty_one_does_not(tiny_semantic):
    dog, chart = text_vectors(["a dog", "a chart"])
    assert caption_fit(dog, ["a dog", "", None]) == pytest.approx(1)
    assert caption_fit(dog, ["a dog", "a chart"]) == pytest.approx(dog @ chart)
    assert caption_fit(dog, ["IMG_0042.JPG"]) == WORDLESS < FLAGGED
    assert np.isnan(caption_fit(dog, [" \n", None]))


def test_a_long_caption_is_read_in_parts(tiny_semantic):
    parts = readable_parts(caption := "a glass bottle " * 20 + "a dog under the sky " * 10)
    assert len(parts) > 1
    assert not any(map(kept_part, parts))
    assert "".join("".join(parts).split()) == "".join(caption.split())
    assert caption_fit(text_vectors(parts[-1:])[0], [caption]) == pytest.approx(1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_reads_alike_however_it_was_saved(encoding):
    assert caption_of_file("Un café\r\nà Paris\r\n".encode(encoding)) == "Un café\nà Paris"


@pytest.mark.parametrize("content", [b"", b"\n", b"3\n", b"0 0.5 0.5 1e-05 0.2\n"])
def test_a_file_of_numbers_is_no_caption(content):
    assert caption_of_file(content) is None


def test_the_real_model_tells_a_right_caption_from_a_wrong_one(real_semantic):
    red = extract_features(np.full((64, 64, 3), (220, 20, 20), np.uint8), "semantic")
    assert caption_fit(red, ["Two men in kayaks paddle down a river."]) < FLAGGED < caption_fit(red, ["plain_red.png"])
