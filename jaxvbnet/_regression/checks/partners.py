"""The most correlated other node of each. That takes every pair, so a checkpoint keeps the finished blocks."""

import math

import numpy as np
from jaxtyping import Float, Int

from jaxvbnet._diagnostics.sums import partners as core
from jaxvbnet._diagnostics.sums.blocks import Resident, blocks_of
from jaxvbnet._diagnostics.sums.partners import Partners
from jaxvbnet._model.noise.base import ByNode, ByRow
from jaxvbnet._numerics.padding import padded_size
from jaxvbnet._runtime.executors.base import Executor
from jaxvbnet._runtime.program import Program
from jaxvbnet._storage.checkpoint import Checkpoint
from jaxvbnet._storage.fingerprints import partners_round_name
from jaxvbnet._storage.schemas import PARTNERS

_partners = Program(core.partners)

_MEMBERS, _GROUPS = 16, 32  # a tile has so many groups of so many nodes
_ROWS_A_VALUE = 8  # a product wants larger blocks than the other sums do


def partners(
    scores: ByRow, energy: ByNode, executor: Executor, checkpoint: Checkpoint | None
) -> tuple[Int[np.ndarray, " node"], Float[np.ndarray, " node"]]:
    """With their correlations. `energy` is each node's sum of squared scores."""
    samples, nodes = scores.shape
    tile = (_MEMBERS, _GROUPS) if nodes > _MEMBERS * _GROUPS else (1, nodes)
    units = np.zeros((-(-nodes // math.prod(tile)), *tile, padded_size(samples)), np.float32)
    used = units.reshape(-1, units.shape[3])[:nodes, :samples]
    np.divide(scores.T, np.sqrt(np.where(energy > 0, energy, 1))[:, None], out=used, casting="same_kind")
    blocks = blocks_of(nodes, -(-samples // _ROWS_A_VALUE))
    key = partners_round_name(units, blocks.shape[1]) if checkpoint else "", (0,), PARTNERS
    found = checkpoint.load(*key) if checkpoint else {}
    missing = [number for number in range(len(blocks)) if number not in found]

    def report(finished: dict[int, Partners]) -> None:
        found.update(new := {missing[place]: result for place, result in finished.items()})
        if checkpoint and new:
            checkpoint.add(*key, new)

    if missing:
        executor.run(_of_block, (shared := Resident(units),), list(blocks[missing]), report)
        executor.forget(shared)
    partner, size = (np.concatenate(part)[:nodes] for part in zip(*map(found.get, range(len(blocks))), strict=True))
    return partner.astype(int), size.astype(float)


def _of_block(units: Resident, targets: Int[np.ndarray, " target"]) -> Partners:
    return _partners(units.on_devices, targets)
