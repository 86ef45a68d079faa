"""What any method finds for one node, by link and in standard units."""

from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from jaxtyping import Bool, Float, Float32, Int

from jaxvbnet._model.residuals import Equation
from jaxvbnet._numerics.padding import doubled
from jaxvbnet._regression import engine
from jaxvbnet._regression.engine import Fitted, Size
from jaxvbnet._regression.statistics.cache import NodeRegression
from jaxvbnet._regression.statistics.stack import Stack
from jaxvbnet._runtime.stacked import Wanted, fetched, unstacked
from jaxvbnet._variational.backward import BackwardPath
from jaxvbnet._variational.fitter import Structure

Scores = Float32[np.ndarray, " channel"]  # the screen's log odds

_FEWEST_COLUMNS = 4  # for which a covariance is compiled


@dataclass(frozen=True)
class NodeEstimate:
    target: NodeRegression
    log_odds: Float[np.ndarray, " link"]
    kept: Bool[np.ndarray, " link"]
    equation: Equation
    further_parent: float  # what the prior would add to the log odds of one more link from a node
    iterations: int


@dataclass(frozen=True)
class StructureFit:
    """The responses of a node's structure."""

    columns: Int[np.ndarray, " place"]  # of the data, for each link of the fit
    path: BackwardPath
    covariance_root: Float32[np.ndarray, "block row row"]  # of the links of the best structure
    rows: float

    def equation(self, target: NodeRegression) -> Equation:
        return equation_of(target, self.columns, self.path.best.structure.active, self.path.best.responses)


@dataclass(frozen=True)
class FittedNode(NodeEstimate):
    fit: StructureFit
    converged: bool
    sampling_error: float = 0.0  # the largest, of a link's probability

    @cached_property
    def broke_down(self) -> bool:
        return bool(engine.broke_down(self.fit.path, self.log_odds, self.target.allowed))


def structure_fits(stack: Stack, wanted: Wanted, fitted: Fitted) -> dict[int, StructureFit]:
    """For the wanted slots, with their covariances. Those are formed in double precision, at one of a few sizes."""
    on_host, rows, fits = unstacked(fitted, len(stack.targets)), fetched(stack.regression.rows), {}
    counts = fetched(fitted.path.best.structure.active).sum(axis=1)
    for size, alike in by_size(wanted, counts, _FEWEST_COLUMNS, fitted.places.shape[1]):
        with jax.enable_x64(True):
            given = stack.cache.settings.fitter, size, stack.regression, *fitted.for_covariance
            roots = fetched(engine.covariances.over(alike, *given))
        for slot in np.flatnonzero(alike).tolist():
            (places, path), width = on_host[slot], counts[slot] * len(stack.cache.basis)
            root = roots[slot, :, :width, :width].astype(np.float32)
            fits[slot] = StructureFit(stack.targets[slot].columns[places], path, root, float(rows[slot]))
    return fits


def prepare_covariances(stack: Stack, counts: Int[np.ndarray, " slot"], places: int) -> None:
    """Start to compile for fits of so many `places`, of which these `counts` will probably be kept."""
    settings, shape = stack.cache.settings, (1, places)
    whole, real = (np.int64, np.float64) if settings.double else (np.int32, np.float32)
    logits = np.zeros((*shape, stack.cache.family.logits.shape[1]), real)
    blank = np.zeros(shape, whole), Structure(np.zeros(shape, bool), np.zeros(shape, real), logits), np.zeros(1, real)
    for size, alike in by_size(stack.wanted, counts, _FEWEST_COLUMNS, places):
        with jax.enable_x64(True):
            engine.covariances.prepare_over(alike, settings.fitter, size, stack.regression, *blank)


def by_size(wanted: Wanted, counts: Int[np.ndarray, " slot"], fewest: int, most: int) -> list[tuple[Size, Wanted]]:
    """The wanted slots, by the smallest of a few sizes that holds so many columns."""
    sizes = np.minimum([doubled(fewest, count) for count in counts.tolist()], most)
    return [(Size(size), wanted & (sizes == size)) for size in set(sizes[wanted].tolist())]


def equation_of(
    target: NodeRegression,
    columns: Int[np.ndarray, " place"],
    active: Bool[np.ndarray, " place"],
    responses: Float[np.ndarray, "place block lag"],
) -> Equation:
    kept = target.by_lag(responses[active], columns[active])
    return Equation(target.node, columns[active], np.where(np.isfinite(kept), kept, 0))
