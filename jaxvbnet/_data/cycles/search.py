"""The search for cycles, one at a time: screen, refine the frequency, weigh the evidence, choose the harmonics."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int

from jaxvbnet._data.cycles.evidence import log_bayes_factors
from jaxvbnet._data.cycles.record import FROM_CALENDAR, FROM_DATA, GIVEN
from jaxvbnet._data.cycles.regression import Segment, persistence_of, regress
from jaxvbnet._data.cycles.screen import Transform, peaks, periodogram
from jaxvbnet._thresholds import THRESHOLDS

_PEAKS = 3  # that may fail before the search ends
_FIRST_HARMONICS, _MOST_HARMONICS = 6, 96
_DIVISORS = 4, 3, 2  # a cycle's strongest line may be one of these harmonics
_NEWTON_STEPS = 8


@dataclass(frozen=True, eq=False)
class Cycle:
    period: float
    harmonics: Int[np.ndarray, " line"]
    source: int = FROM_DATA
    log_odds: float = 0.0
    error: float = 0.0  # the standard error of its frequency


def frequencies_of(cycles: Sequence[Cycle]) -> Float[np.ndarray, " line"]:
    return np.concatenate([np.zeros(0), *(cycle.harmonics / cycle.period for cycle in cycles)])


@dataclass(frozen=True, eq=False)
class CycleSearch:
    """The segments, and the cycles found in them so far."""

    segments: list[Segment]
    nodes: int
    cycles: tuple[Cycle, ...] = ()
    transform: Transform = periodogram

    @property
    def span(self) -> float:
        return max(segment.span for segment in self.segments)

    @property
    def nyquist(self) -> float:
        """With a margin, since months and rounded times make the step inexact."""
        return max(0.5 / segment.step + 0.25 / segment.span for segment in self.segments)

    def with_given(self, periods: Sequence[float]) -> "CycleSearch":
        """Each is kept whatever its evidence. All fundamentals are fitted first, so that none hides another."""
        now = self._with([Cycle(period, np.ones(1, int), GIVEN) for period in periods])
        for _ in periods:
            first, now = now.cycles[0], replace(now, cycles=now.cycles[1:])
            now = now.with_harmonics_of(first)
        return now

    def with_harmonics_of(self, cycle: Cycle) -> "CycleSearch":
        return self._with([self._weighed(cycle, keep=1)])

    def with_found(self, calendar: Sequence[float], lenient: bool) -> "CycleSearch":
        """The strongest first, since they hide the others. `lenient` asks only for even odds."""
        least = [0.0, 0.0] if lenient else [THRESHOLDS.cycle_log_odds, THRESHOLDS.calendar_log_odds]
        turns = THRESHOLDS.fewest_calendar_turns * (1 - 1e-2)
        calendar = [period for period in calendar if turns / self.span <= 1 / period <= self.nyquist]
        now = self
        while len(now.cycles) < THRESHOLDS.most_cycles:
            untried = [period for period in calendar if all(period != cycle.period for cycle in now.cycles)]
            found = next((cycle for cycle in now._candidates(untried) if cycle.log_odds > least[cycle.source]), None)
            if found is None:
                break
            now = now._with([found if found.source == FROM_CALENDAR else now._with_fundamental(found)])
        return now

    def _candidates(self, calendar: Sequence[float]) -> Iterator[Cycle]:
        known = frequencies_of(self.cycles)
        innovations = [regress(segment, known).innovations for segment in self.segments]
        tops = peaks(self.segments, innovations, self.nodes, _PEAKS + len(known), self.transform)
        for top in [top for top in tops if self._is_new(top)][:_PEAKS]:
            line = self._refined([Cycle(1 / top, np.ones(1, int))], self.cycles)[0]
            dates = [(period, round(period / line.period)) for period in calendar]
            agree = [period for period, k in dates if 1 <= k <= max(_DIVISORS) and self._agrees(line, k / period)]
            if agree:
                yield self._weighed(Cycle(agree[0], line.harmonics, FROM_CALENDAR))
            elif self._is_new(1 / line.period):
                yield self._weighed(line, keep=1)
        for period in calendar:
            yield self._weighed(Cycle(period, np.ones(1, int), FROM_CALENDAR))

    def _is_new(self, frequency: float) -> bool:
        return bool(np.all(np.abs(frequencies_of(self.cycles) - frequency) * self.span > 0.75))

    def _agrees(self, line: Cycle, frequency: float) -> bool:
        distance = abs(1 / line.period - frequency)
        return distance < min(THRESHOLDS.calendar_errors * line.error, 0.5 / self.span)

    def _factors(self, tested: Float[np.ndarray, " line"], *beside: Cycle) -> Float[np.ndarray, " line"]:
        fitted = np.append(tested, frequencies_of([*beside, *self.cycles]))
        fits = [regress(segment, fitted) for segment in self.segments]
        return log_bayes_factors(self.segments, fits, fitted, len(tested), self.nodes)

    def _weighed(self, cycle: Cycle, keep: int | None = None) -> Cycle:
        """With its odds, and the harmonics that have evidence. `keep` is the harmonic by which it was proposed."""
        turns = self.span / cycle.period
        # Every harmonic of a cycle that is seen once would leave no noise to compare it with.
        most = min(int(self.nyquist * cycle.period), _MOST_HARMONICS) if turns > 1.9 else 1
        count = _FIRST_HARMONICS
        while True:
            tried = np.array([k for k in range(1, min(count, most) + 1) if k == keep or self._is_new(k / cycle.period)])
            if not len(tried):
                return replace(cycle, log_odds=-np.inf)
            factors = self._factors(tried / cycle.period)
            chosen = (factors > THRESHOLDS.harmonic_log_odds) | (tried == keep)
            if count >= most or not np.any(chosen & (tried > count * 2 / 3)):
                break
            count *= 2
        prior = np.where(tried == keep, 1, 1 / (1 + tried))
        log_odds = np.sum(np.logaddexp(np.log(np.maximum(1 - prior, 1e-300)), np.log(prior) + factors))
        if cycle.source == FROM_DATA:
            if (
                evidence := factors[tried == keep].sum()
            ) < THRESHOLDS.clear_line:  # it must not borrow a faster cycle's
                log_odds = evidence
            log_odds -= np.log(self.nyquist * self.span)  # it could have had any frequency
        return replace(cycle, harmonics=tried[chosen], log_odds=float(log_odds) if chosen.any() else -np.inf)

    def _with_fundamental(self, cycle: Cycle) -> Cycle:
        """A longer period, if its own line is there too."""
        for divisor in _DIVISORS:
            period = divisor * cycle.period
            if self.span / period >= THRESHOLDS.fewest_calendar_turns and self._is_new(1 / period):
                if self._factors(np.array([1 / period]), cycle)[0] < THRESHOLDS.cycle_log_odds:
                    continue
                longer = self._weighed(replace(cycle, period=period), keep=divisor)
                if longer.harmonics[0] == 1:
                    return replace(longer, log_odds=max(longer.log_odds, cycle.log_odds))
        return cycle

    def _with(self, added: Sequence[Cycle]) -> "CycleSearch":
        """With all frequencies refined together, and the persistence of what is left now."""
        cycles = self._refined([*self.cycles, *added], ())
        lines = frequencies_of(cycles)
        rests = [segment.rest(lines, regress(segment, lines).amplitudes) for segment in self.segments]
        persistence = persistence_of(rests)
        return replace(
            self, segments=[replace(segment, persistence=persistence) for segment in self.segments], cycles=cycles
        )

    def _refined(self, cycles: Sequence[Cycle], fixed: Sequence[Cycle]) -> tuple[Cycle, ...]:
        """Gauss–Newton steps for the periods from the data: a frequency that is off shows as a drift of the phase."""
        cycles, free = list(cycles), [number for number, cycle in enumerate(cycles) if cycle.source == FROM_DATA]
        ends = np.cumsum([0, *(len(cycle.harmonics) for cycle in cycles)])
        harmonics = np.concatenate([cycle.harmonics for cycle in cycles])
        for _ in range(_NEWTON_STEPS if free else 0):
            lines, (gradient, information) = frequencies_of([*cycles, *fixed]), np.zeros((2, ends[-1]))
            for segment in self.segments:
                fit = regress(segment, lines, drift=True)
                steady, drift = (part[: ends[-1]] for part in np.split(fit.amplitudes, 2))
                noise = np.einsum("tc,tc->c", fit.innovations, fit.innovations) / np.maximum(segment.counts, 1)
                weights = np.maximum(fit.power[: ends[-1]] / (noise + 1e-28) - 1, 0) / 6
                slopes = np.imag(drift * steady.conj()) / (np.abs(steady) ** 2 + 1e-300)
                rate = 2 * np.pi * segment.span * harmonics
                gradient += rate * np.sum(weights * slopes, axis=1)
                information += rate**2 * weights.sum(axis=1)
            settled = True
            for number in free:
                cycle, span = cycles[number], slice(ends[number], ends[number + 1])
                precision, limit = information[span].sum() + self.span**2, 0.3 / self.span / cycle.harmonics.min()
                change = np.clip(gradient[span].sum() / precision, -limit, limit)
                frequency = np.clip(1 / cycle.period + change, 1 / self.span, self.nyquist - 0.25 / self.span)
                settled &= abs(frequency - 1 / cycle.period) < 0.3 * precision**-0.5
                cycles[number] = replace(cycle, period=float(1 / frequency), error=float(precision**-0.5))
            if settled:
                break
        return tuple(cycles)
