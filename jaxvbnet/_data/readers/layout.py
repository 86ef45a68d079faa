"""What the user says about the files."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    """`None` means that it is detected, and an empty list that there is no such column."""

    inputs: Sequence[str] = ()
    nodes: Sequence[str] = ()  # that are known to be, if the file has them
    ignore: Sequence[str] = ()
    time: Sequence[str] | None = None
    experiment: Sequence[str] | None = None
    long: Sequence[str] | None = None  # the columns of names, and then that of the values
    select: Sequence[str] | None = None  # sheets or variables
    missing: Sequence[str] = ()  # codes, such as -9999
    transpose: bool | None = None
    header: bool | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    by_name: bool = False  # only its name or its dates make a column the time, never its steps

    @property
    def named(self) -> list[str]:
        """The columns that have a role, once for each role."""
        roles = self.inputs, self.ignore, self.time, self.experiment, self.long
        return [name for names in roles for name in dict.fromkeys(names or ())]
