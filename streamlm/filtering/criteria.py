"""What a record must be like to be selected."""

import math
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real
from typing import Self

from streamlm.base.errors import UsageError

Share = str | float  # "25%" or 0.25


@dataclass(frozen=True)
class Criteria:
    """Bounds are inclusive. `keep` is a share of the records that are within them."""

    max_perplexity: float | None
    min_perplexity: float | None
    max_difference: float | None  # in bits a token
    max_overlap: float | None
    n: int | None
    keep: Fraction | None
    has_general: bool

    @classmethod
    def of(
        cls,
        max_perplexity: float | None,
        min_perplexity: float | None,
        max_difference: float | None,
        max_overlap: Share | None,
        *,
        n: int | None,
        keep: Share | None,
        has_general: bool,
    ) -> Self:
        most, least = (
            _bound("max-perplexity", max_perplexity),
            _bound("min-perplexity", min_perplexity),
        )
        difference = _bound("max-difference", max_difference, -math.inf)
        overlap, share = _share("max-overlap", max_overlap), _share("keep", keep)
        if has_general and difference is None and share is None:
            raise UsageError("--against only ranks; add --keep 25%, say, or --max-difference 0")
        if difference is not None and not has_general:
            raise UsageError("--max-difference needs a general model; give one with --against")
        if n is not None and overlap is None:
            raise UsageError("--n is the size of n-grams for --max-overlap; give that too")
        if all(each is None for each in (most, least, difference, overlap, share)):
            raise UsageError(
                "nothing says what to select; give --keep, --max-perplexity, --min-perplexity "
                "or --max-overlap"
            )
        if most is not None and least is not None and least > most:
            raise UsageError(
                f"--min-perplexity {least:g} is above --max-perplexity {most:g}; swap them"
            )
        most_seen = None if overlap is None else float(overlap)
        return cls(most, least, difference, most_seen, n, share, has_general)

    @property
    def measure(self) -> str:
        """What records are ranked and plotted by. Lower is better."""
        if self.has_general:
            return "difference"
        scored = (self.max_perplexity, self.min_perplexity, self.keep)
        return "overlap" if all(each is None for each in scored) else "perplexity"

    @property
    def bounds(self) -> list[float]:
        """Those on the measure, ascending."""
        by_measure = {
            "difference": [self.max_difference],
            "overlap": [self.max_overlap],
            "perplexity": [self.min_perplexity, self.max_perplexity],
        }
        return [bound for bound in by_measure[self.measure] if bound is not None]


def _bound(name: str, value: object, least: float = 0) -> float | None:
    if value is None:
        return None
    if not isinstance(value, Real) or not float(value) >= least:
        wanted = "a perplexity, such as 300" if least == 0 else "bits a token, such as -0.5"
        raise UsageError(f"{name} is {value!r}; give {wanted}")
    return float(value)


def _share(name: str, value: object) -> Fraction | None:
    """A fraction, so that 7% of 100 records is 7."""
    if value is None:
        return None
    text = str(value).strip()
    try:
        share = Fraction(repr(float(text.removesuffix("%")))) / (100 if text.endswith("%") else 1)
    except ValueError:
        share = Fraction(-1)
    if not 0 <= share <= 1:
        raise UsageError(f"{name} is {value!r}; give a share from 0 to 1, such as 0.25 or 25%")
    return share
