"""How each model fared that was weighed for a result."""

from typing import NamedTuple


class Entry(NamedTuple):
    """The names are those in stored files."""

    estimator: str
    score: float | None  # None if it was not fitted, or had no other to beat
    chosen: bool
    reason: str  # why it was not fitted or not believed, if so
