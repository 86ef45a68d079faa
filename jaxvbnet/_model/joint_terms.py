"""Which terms of the joint model a user has forced on or off."""

from dataclasses import dataclass, fields
from numbers import Integral

from jaxvbnet._errors import InputError, check_switch

MOST_CAUSES = 12  # that can be asked for


@dataclass(frozen=True)
class JointTerms:
    """None leaves a term to the evidence. The names are those of `Model`'s fields."""

    fast_links: bool | None
    hidden_causes: bool | int | None
    sensor_noise: bool | None
    wandering_levels: bool | None

    @classmethod
    def of(cls, model: object) -> "JointTerms":
        return cls(*(getattr(model, name) for name in JOINT_OPTIONS))

    def __post_init__(self) -> None:
        for name, value in self.stated.items():
            if name != "hidden_causes":
                check_switch(name, value)
            elif not (self.counts_causes and 0 <= value <= MOST_CAUSES) and not _is_switch(value):
                raise InputError(f"{name} must be True, False, None or a number up to {MOST_CAUSES}, not {value!r}")

    @property
    def stated(self) -> dict[str, bool | int]:
        return {name: value for name in JOINT_OPTIONS if (value := getattr(self, name)) is not None}

    @property
    def forced(self) -> list[str]:
        return [name for name, value in self.stated.items() if value]

    @property
    def all_off(self) -> bool:
        return len(self.stated) == len(JOINT_OPTIONS) and not self.forced

    @property
    def counts_causes(self) -> bool:
        return isinstance(self.hidden_causes, Integral) and not isinstance(self.hidden_causes, bool)

    def allows(self, name: str) -> bool:
        return bool(self.stated.get(name, True))


JOINT_OPTIONS = tuple(field.name for field in fields(JointTerms))


def _is_switch(value: object) -> bool:
    try:
        check_switch("", value)
    except InputError:
        return False
    return True


NO_JOINT_TERMS = JointTerms(False, False, False, False)
