"""The shares of train, val and test that `--split` asks for."""

import re
from dataclasses import dataclass
from decimal import Decimal

from qa_udfs.errors import InputError

SPLITS = ("train", "val", "test")
TRAIN, VAL, TEST = range(len(SPLITS))
_NUMBER = re.compile(r"(\d{1,12}(?:\.\d{0,12})?|\.\d{1,12}) ?(%?)", re.ASCII)


@dataclass(frozen=True)
class Shares:
    """The numbers as they were given, in the order of SPLITS. Only their ratio counts."""

    train: Decimal
    val: Decimal
    test: Decimal = Decimal(0)

    @classmethod
    def parse(cls, text: str) -> "Shares":
        """Read "80,10,10", "80%,20%", "0.8,0.2" or "8,1,1"."""
        parts = [_NUMBER.fullmatch(each.strip()) for each in re.split("[,/:]", text)]
        found = [each for each in parts if each]
        if len(found) < len(parts) or len(found) not in (2, 3):
            raise InputError(f"--split takes the shares of train, val and perhaps test, as in 80,10,10, not {text!r}")
        numbers = [Decimal(each[1]) for each in found]
        if sum(number > 0 for number in numbers) < 2:
            raise InputError(f"--split needs at least two shares above 0, and {text!r} does not have them")
        total = sum(numbers, Decimal(0))
        # Small whole numbers are a ratio. Others that miss their total are a slip, or leave out a share.
        whole = Decimal(100 if total >= 50 or any(each[2] for each in found) else 1 if max(numbers) < 1 else total)
        if abs(total - whole) > whole / 100:
            raise InputError(f"--split: the shares {text} add up to {total}, not to {whole}")
        return cls(*numbers)

    @property
    def fractions(self) -> tuple[float, ...]:
        """The three shares, which add up to 1."""
        return tuple(float(each / (self.train + self.val + self.test)) for each in (self.train, self.val, self.test))

    def __str__(self) -> str:
        numbers = (self.train, self.val, self.test) if self.test else (self.train, self.val)
        return ",".join(f"{each.normalize():f}" for each in numbers)
