import pytest

from qa_udfs.curation.selection.splits.shares import Shares
from qa_udfs.errors import InputError


@pytest.mark.parametrize(
    ("text", "fractions"),
    [
        ("80,10,10", (0.8, 0.1, 0.1)),
        ("8,1,1", (0.8, 0.1, 0.1)),
        (" 80 / 10 / 10 ", (0.8, 0.1, 0.1)),
        ("0.8,.2", (0.8, 0.2, 0)),
        ("80%, 20%", (0.8, 0.2, 0)),
        ("90,0,10", (0.9, 0, 0.1)),
        ("97.5,2.5", (0.975, 0.025, 0)),
        ("33,33,33", (1 / 3, 1 / 3, 1 / 3)),
    ],
)
def test_shares_are_read_and_written_back(text, fractions):
    shares = Shares.parse(text)

    assert shares.fractions == pytest.approx(fractions)
    assert Shares.parse(str(shares)) == shares


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *((text, "as in 80,10,10") for text in ("", "80", "80,10,5,5", "train,val", "80,,20", "110,-10", "nan,1")),
        ("100,0", "at least two shares above 0"),
        ("80,10", "add up to 90, not to 100"),
        ("80,20,10", "add up to 110, not to 100"),
        ("8%,1%,1%", "add up to 10, not to 100"),
        ("0.8,0.1", "add up to 0.9, not to 1"),
    ],
)
def test_a_slip_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        Shares.parse(text)
