"""A categorical column, and the indicator features that stand for it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Factor:
    """``features[i]`` is 1 where the column ``name`` holds ``levels[i]``. At the ``reference`` level all are 0."""

    name: str
    reference: str
    levels: tuple[str, ...]
    features: tuple[str, ...]
