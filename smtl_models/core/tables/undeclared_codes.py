"""Signs that a value such as -200 is a code for a missing one, which nobody has declared."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from smtl_models.core.errors import listing
from smtl_models.core.validate import Array

# 9, 98, 999, 8888, 999.9 and -999.25, the ends of 16- and 32-bit integers, and the fill values of gridded data
USUAL_CODE = re.compile(
    r"-?(?:9+[678]?(?:\.9+)?|88+|77+|999\.25|3276[78]|65535|214748364[78])"
    r"|-?(?:(?:1|9\.9+)e\+[23]\d|9\.96921e\+36|3\.4028235e\+38)"
)
ROUND_NUMBER = re.compile(r"-?[1-9]0+|-[1-9]")
MOST_CODES = 3  # in one column, as for "refused", "does not know" and "not asked"
FEWEST_MEASURED_VALUES = 10  # distinct; fewer may be the doses of a design
FEWEST_ROWS = 10  # among fewer, any value may stand apart
LONGEST_TYPED = 14  # characters of a number
REMOTE = 10.0  # a gap of this many times the range of the other values marks a code that occurs only once
FAR = 2.0  # the same, where something else speaks for a code
STEPS = 10.0  # a gap of this many times the step between the nearest values leaves a value isolated


def suspected_codes(
    names: Sequence[str], blocks: Sequence[Array], values_of: Callable[[int], Array] | None = None
) -> dict[str, list[float]]:
    """For each column that seems to hold codes, those codes.

    The matrices ``blocks`` hold all the values, and serve to pass over most columns quickly. If they are several,
    ``values_of(j)`` has column j with each row of the table once.
    """
    lows = np.min([block.min(axis=0) for block in blocks], axis=0)
    highs = np.max([block.max(axis=0) for block in blocks], axis=0)
    ends = np.concatenate([lows[lows <= -1], highs[highs >= 9]])
    likely = [end for end in np.unique(ends).tolist() if _is_usual(end) or _is_round(end)]
    found = {}
    are_signs = (lows == -1) & (highs == 1)  # as genotypes and contrasts are coded
    for j in np.flatnonzero((np.isin(lows, likely) | np.isin(highs, likely)) & ~are_signs).tolist():
        values, counts = np.unique(values_of(j) if values_of else blocks[0][:, j], return_counts=True)
        if codes := _codes_at_start(values, counts) + _codes_at_start(values[::-1], counts[::-1]):
            found[names[j]] = codes
    return found


def code_cautions(suspects: Mapping[str, Sequence[float]]) -> Iterator[str]:
    """A sentence for each code, with the columns that hold it."""
    columns: dict[str, list[str]] = {}
    for name, codes in suspects.items():
        for code in codes:
            columns.setdefault(as_typed(code), []).append(name)
    for text, names in columns.items():
        yield (
            f"The value {text} in {listing(names)} lies far from all others, like a code for a missing value, but is "
            f"used as a number. If it is one, declare it with --na-values {text} (na_values=[{text}])."
        )


def _codes_at_start(values: Array, counts: Array) -> list[float]:
    """The first few of a column's distinct values, sorted from either end, if they look like codes and stand apart."""
    for size in range(1, min(MOST_CODES, len(values) - 2) + 1):
        codes, others = values[:size].tolist(), values[size:]
        if not (_is_usual(codes[-1]) or _is_round(codes[-1])):
            break
        unmistakable = _is_usual(codes[-1]) and abs(codes[-1]) > 900
        if (unmistakable or counts.sum() >= FEWEST_ROWS) and _stand_apart(codes, int(counts[:size].sum()), others):
            return codes + _codes_at_start(others, counts[size:])
    return []


def _stand_apart(codes: list[float], count: int, others: Array) -> bool:
    """A skewed measurement has far values too, so the weaker the look of a code, the more else must speak for it."""
    nearest, usual = codes[-1], all(map(_is_usual, codes))
    gap, varied = abs(nearest - others[0]), len(others) >= FEWEST_MEASURED_VALUES
    spread = abs(others[-1] - others[0])
    if varied and gap > REMOTE * spread and (nearest < -90 or (usual and nearest > 90)):
        return True
    far = gap > FAR * spread
    isolated = varied and gap > STEPS * np.median(np.abs(np.diff(others[:FEWEST_MEASURED_VALUES])))
    if nearest < 0 <= others[0]:  # the only negative values of a count, a price or a concentration
        return (nearest < -90 or count > 1) and (far or isolated or (usual and nearest < -90))
    if usual and abs(nearest) > 900:
        return far or (isolated and count > 1)
    if usual:
        return count > 1 and far and (varied or bool((others % 1 == 0).all()))
    return far and varied and count > (1 if nearest < 0 else 2)


def as_typed(value: float) -> str:
    """A number as it was typed, also if single precision has made 0.10000000149011612 of 0.1."""
    is_single = (
        abs(value) <= float(np.finfo(np.float32).max)
        and float(np.float32(value)) == value
        and len(repr(value)) > LONGEST_TYPED
    )
    return (str(np.float32(value)) if is_single else repr(value)).removesuffix(".0")


def _is_usual(value: float) -> bool:
    return bool(USUAL_CODE.fullmatch(as_typed(value)))


def _is_round(value: float) -> bool:
    return bool(ROUND_NUMBER.fullmatch(as_typed(value)))
