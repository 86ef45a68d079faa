"""The fitted equations as one sparse recursion over all nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int

from jaxvbnet._errors import InputError
from jaxvbnet._results.node import NodePosterior
from jaxvbnet._results.operating_point import OperatingPoint
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._results.prediction.intervention import Intervention
from jaxvbnet._system.linear_system import LinearSystem, Run


@dataclass(frozen=True, eq=False)
class Predictor:
    """`y(t) = offset + Σ responses · (columns(t − lag) − levels)`, for the posterior mean or for many draws."""

    point: OperatingPoint
    targets: Int[np.ndarray, " link"]
    columns: Int[np.ndarray, " link"]
    levels: Float[np.ndarray, " link"]
    responses: Float[np.ndarray, "draw link lag"]
    offsets: Float[np.ndarray, "draw node"]
    noise_sd: Float[np.ndarray, "draw node"]
    block: int

    @classmethod
    def of(cls, posterior: Posterior, experiment: int | None) -> "Predictor":
        """Without an `experiment` the offsets are averaged, which needs shared dynamics."""
        if experiment is None and posterior.separate:
            count = len(posterior.lags)
            raise InputError(f"the {count} experiments have separate dynamics; choose one with experiment")
        fits, point, block = posterior.fits, posterior.operating_point, posterior.block(experiment or 0)
        lags = posterior.lags[block]
        nodes, channels, shares = len(fits), len(point.scale), point.shares(experiment)
        targets = np.repeat(np.arange(nodes), [len(fit.sources) for fit in fits])
        columns = np.concatenate([fit.sources + channels * fit.terms for fit in fits])
        levels = np.sum(shares[:, targets] * point.levels[:, columns], axis=0) * point.scale[columns % channels]
        offsets = point.centre[:nodes] + point.units[:nodes] * np.sum(shares * point.offsets, axis=0)
        offsets[[np.isnan(fit.noise_sd) for fit in fits]] = np.nan
        responses = np.concatenate([fit.responses[:, block, :lags] for fit in fits])
        noise_sd = point.sd_over_scale * [fit.noise_sd for fit in fits]
        return cls(point, targets, columns, levels, responses[None], offsets[None], noise_sd[None], block)

    def drawn(self, fits: Sequence[NodePosterior], count: int, rng: np.random.Generator) -> "Predictor":
        """With responses, offsets and noise variances from the posterior."""
        responses, factors = zip(*(fit.drawn(count, rng) for fit in fits), strict=True)
        noise_sd = np.column_stack(factors) * self.noise_sd
        errors = noise_sd / np.sqrt([fit.degrees_of_freedom for fit in fits]) * rng.standard_normal(noise_sd.shape)
        joined = np.concatenate([part[:, :, self.block, : self.lags] for part in responses], axis=1)
        return replace(self, responses=joined, offsets=self.offsets + errors, noise_sd=noise_sd)

    @property
    def lags(self) -> int:
        return self.responses.shape[2]

    def one_step(self, values: Float[np.ndarray, "sample channel"]) -> Float[np.ndarray, "sample node"]:
        """NaN where a value that the node needs is missing, and in the first `lags` samples."""
        predicted = np.tile(self.offsets.T, len(values))
        predicted[:, : self.lags] = np.nan
        if len(values) > self.lags:
            past = self.point.columns(values[:-1]).T
            for target, column, level, response in zip(
                self.targets, self.columns, self.levels, self.responses[0], strict=True
            ):
                predicted[target, self.lags :] += np.convolve(past[column] - level, response, "valid")
        return predicted.T

    def filled(
        self,
        values: Float[np.ndarray, "sample channel"],
        rng: np.random.Generator | None = None,
        change: Intervention | None = None,
    ) -> Float[np.ndarray, "draw sample node"]:
        """Run through the samples, and put the model's own value wherever a node has none; with `rng`, noise too.

        Before the first sample, and where an input has no value, a column is at its mean level. The `change` acts on
        the last samples.
        """
        draws, nodes = self.offsets.shape
        levels, channels = self._column_levels(), values.shape[1]
        run = Run(self.system(len(levels)), np.zeros((0, draws, len(levels))))
        offsets, result = self.offsets_around(levels), np.empty((draws, len(values), nodes))
        start = len(values) - (len(change.held) if change else 0)
        with np.errstate(over="ignore", invalid="ignore"):  # the caller names what diverged
            for now, known in enumerate(values):
                row = np.tile(known, (draws, 1))
                if change and change.cut and now == start:
                    kept = ~change.cuts(self.targets, self.columns % channels)
                    changed = replace(self, responses=self.responses * kept[:, None])
                    run.system, offsets = changed.system(len(levels)), changed.offsets_around(levels)
                if (gone := np.isnan(known[:nodes])).any():
                    predicted = offsets + run.from_past()[:, :nodes]
                    predicted += self.noise_sd * rng.standard_normal(predicted.shape) if rng else 0
                    row[:, :nodes] = np.where(gone, predicted, known[:nodes])
                if change and now >= start:
                    row[:, np.flatnonzero(change.holds(now - start))] = change.values(result[:, start:now])
                result[:, now] = row[:, :nodes]
                absent = np.resize(np.isnan(known) & (np.arange(channels) >= nodes), len(levels))
                run.append(np.where(absent, 0, self.point.columns(row) - levels))
        return result

    def system(self, columns: int) -> LinearSystem:
        """Its signals are the columns, around their levels."""
        responses = np.pad(self.responses, [(0, 0), (0, 0), (1, 0)])
        return LinearSystem(self.targets, self.columns, responses, np.zeros((len(responses), 1, columns)))

    def _column_levels(self) -> Float[np.ndarray, " column"]:
        """Targets with other gaps weigh the experiments differently, so their links' levels differ a little."""
        columns = self.point.levels.shape[1]
        return np.bincount(self.columns, self.levels, columns) / np.bincount(self.columns, minlength=columns).clip(1)

    def offsets_around(self, levels: Float[np.ndarray, " column"]) -> Float[np.ndarray, "draw node"]:
        offsets = self.offsets.copy()
        np.add.at(offsets.T, self.targets, (self.responses.sum(axis=2) * (levels[self.columns] - self.levels)).T)
        return offsets
