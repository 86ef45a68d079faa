"""The rule between fitted models, and the record of how each fared."""

from jaxvbnet._estimators.base import Candidate
from jaxvbnet._results.comparison import Entry


class Comparison:
    def __init__(self) -> None:
        self._scores: dict[str, float] = {}
        self._reasons: dict[str, str] = {}

    def rules_out(self, name: str, reason: str | None) -> bool:
        """Whether there is a reason, which is then kept."""
        if reason:
            self._reasons[name] = reason
        return bool(reason)

    def score(self, candidate: Candidate, first_row: int) -> float:
        self._scores[candidate.name] = candidate.predictive_score(first_row)
        return self._scores[candidate.name]

    def best(self, first_row: int, credits: dict[Candidate, float]) -> Candidate:
        """By the predictive score on the same rows, plus each one's credit. Of equals, the first."""
        return max(credits, key=lambda candidate: self.score(candidate, first_row) + credits[candidate])

    def gain(self, candidate: Candidate) -> float:
        """Over the regression, once both have been scored."""
        return self._scores[candidate.name] - self._scores["regression"]

    def entries(self, chosen: Candidate) -> tuple[Entry, ...]:
        names = dict.fromkeys([chosen.name, "regression", *self._scores, *self._reasons])
        return tuple(
            Entry(name, self._scores.get(name), name == chosen.name, self._reasons.get(name, "")) for name in names
        )
