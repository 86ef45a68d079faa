"""The name under which each part of a record is stored.

The keys are the format, and never change. The attributes that they map to may be renamed freely.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Generic, TypeVar

import numpy as np

from jaxvbnet._data.cycles.record import Cycles
from jaxvbnet._diagnostics.record import Diagnostics
from jaxvbnet._diagnostics.sums.partners import Partners
from jaxvbnet._results.continuous_estimate import ContinuousEstimate
from jaxvbnet._results.joint.estimate import JointEstimate
from jaxvbnet._results.joint.posterior import JointPosterior
from jaxvbnet._results.node import NodePosterior
from jaxvbnet._results.odds import LinkOdds
from jaxvbnet._results.operating_point import OperatingPoint
from jaxvbnet._results.structure import StructureEstimate
from jaxvbnet._system.system import JointSystem

Record = TypeVar("Record")
Arrays = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Schema(Generic[Record]):
    build: Callable[..., Record]
    attributes: Mapping[str, str]  # by their stored names

    def arrays(self, record: Record, prefix: str = "") -> dict[str, np.ndarray]:
        return {
            prefix + stored: np.asarray(attrgetter(attribute)(record)) for stored, attribute in self.attributes.items()
        }

    def record(self, arrays: Arrays, prefix: str = "", **others: object) -> Record:
        return self.build(
            **{attribute: _plain(arrays[prefix + stored]) for stored, attribute in self.attributes.items()}, **others
        )


def _plain(array: np.ndarray) -> Any:  # noqa: ANN401
    return array if array.ndim else array.item()


def _node(**parts: Any) -> NodePosterior:  # noqa: ANN401
    odds = LinkOdds(*(parts.pop(f"odds.{name}") for name in ("values", "listed", "unlisted")))
    return NodePosterior(odds, **parts)


NODE = Schema(
    _node,
    {
        "log_odds": "odds.values",
        "listed": "odds.listed",
        "unlisted_log_odds": "odds.unlisted",
        "sources": "sources",
        "terms": "terms",
        "responses": "responses",
        "spread": "covariance_root",
        "spread_units": "root_units",
        "freedom": "degrees_of_freedom",
        "cut_off": "cut_off",
        "noise_sd": "noise_sd",
        "bound": "bound",
        "acceptance": "acceptance",
        "iterations": "iterations",
        "converged": "converged",
        "removed": "removed",
        "path_bounds": "path_bounds",
    },
)
STRUCTURE = Schema(
    StructureEstimate,
    {
        "node": "node",
        "channels": "channels",
        "log_odds": "log_odds",
        "kept": "kept",
        "shape": "shape",
        "log_gain": "log_gain",
        "starts": "starts",
        "iterations": "iterations",
    },
)
PARTNERS = Schema(Partners, {"partner": "partner", "correlation": "size"})
JOINT_SYSTEM = Schema(
    JointSystem,
    {
        "targets": "targets",
        "sources": "sources",
        "responses": "responses",
        "variances": "variances",  # the rows: driving noise, sensor noise, steps of the level
        "inputs": "inputs",
        "causes": "causes",
    },
)
JOINT = Schema(
    JointPosterior,
    {
        "roots": "roots",
        "log_sds": "log_sds",
        "covariance_root": "covariance_root",
        "confounded": "confounded",
        "reach": "reach",
    },
)


def _joint_estimate(**parts: Any) -> JointEstimate:  # noqa: ANN401
    system = JointSystem(
        **{attribute: parts.pop(f"joint.system.{attribute}") for attribute in JOINT_SYSTEM.attributes.values()}
    )
    joint = JointPosterior(
        system, **{attribute: parts.pop(f"joint.{attribute}") for attribute in JOINT.attributes.values()}
    )
    return JointEstimate(joint, **parts)


JOINT_ESTIMATE = Schema(
    _joint_estimate,
    {"log_odds": "log_odds", "pair_log_odds": "pair_log_odds", "converged": "converged"}
    | {f"joint.{stored}": f"joint.{attribute}" for stored, attribute in JOINT.attributes.items()}
    | {f"joint.system.{stored}": f"joint.system.{attribute}" for stored, attribute in JOINT_SYSTEM.attributes.items()},
)
CONTINUOUS_ESTIMATE = Schema(
    ContinuousEstimate,
    {
        "white": "white",
        "free": "free",
        "covariance_root": "covariance_root",
        "sensor_noise": "sensor_noise",
        "discrete": "discrete",
        "log_odds": "log_odds",
        "pair_log_odds": "pair_log_odds",
        "converged": "converged",
    },
)
DIAGNOSTICS = Schema(
    Diagnostics,
    {
        "autocorrelation": "autocorrelation",
        "coloured": "coloured",
        "partner": "partner",
        "correlation": "correlation",
        "correlated": "correlated",
        "copied": "copied",
        "unstable": "unstable",
        "starved": "undersampled",
        "drifting": "drifting",
        "missing": "missing",
        "spikes": "spikes",
        "rows": "rows",
    },
)
CYCLES = Schema(
    Cycles,
    {
        "periods": "periods",
        "sources": "sources",
        "log_odds": "log_odds",
        "cycle": "cycle",
        "harmonic": "harmonic",
        "cosines": "cosines",
        "sines": "sines",
        "experiment": "experiment",
        "starts": "starts",
        "steps": "steps",
        "samples": "samples",
        "persistence": "persistence",
        "noise_sd": "noise_sd",
        "origin": "origin",
        "timed": "timed",
    },
)
OPERATING_POINT = Schema(
    OperatingPoint,
    {
        "centre": "centre",
        "scale": "scale",
        "levels": "levels",
        "offsets": "offsets",
        "rows": "rows",
        "widening": "sd_over_scale",
        "steps": "steps",
        "dated": "dated",
    },
)
