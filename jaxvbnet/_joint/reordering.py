"""The joint search takes the channels in an order of their own, since its path would follow that of the columns."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from jaxtyping import Int

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._data.gaps import Gaps
from jaxvbnet._data.order import channel_order
from jaxvbnet._joint.estimate import JointTask
from jaxvbnet._results.joint.estimate import JointEstimate

Order = Int[np.ndarray, " channel"]


def in_own_order(
    search: Callable[[Dataset, JointTask], JointEstimate], dataset: Dataset, task: JointTask
) -> JointEstimate:
    order = channel_order(dataset).channels
    ranks = np.argsort(order).tolist()
    guess = task.guess and sorted((ranks[target], ranks[source]) for target, source in task.guess)
    found = search(_permuted(dataset, order), replace(task, prior=task.prior.permuted(order), guess=guess))
    return _restored(found, order)


def _permuted(dataset: Dataset, order: Order) -> Dataset:
    """As far as the search reads it: the values and their gaps."""
    gaps = Gaps([missing.take(order, axis=1) for missing in dataset.gaps.missing], dataset.gaps.persistence[order])
    return replace(
        dataset, experiments=[experiment.take(order, axis=1) for experiment in dataset.experiments], known_gaps=gaps
    )


def _restored(found: JointEstimate, order: Order) -> JointEstimate:
    joint, system, ranks = found.joint, found.joint.system, np.argsort(order)
    nodes, states = ranks[: system.nodes], np.append(order, len(order) + np.arange(system.causes))
    pairs, of_links = np.ix_(nodes, nodes), len(joint.covariance_root) - joint.log_sds.size
    of_variances = np.arange(joint.log_sds.size).reshape(joint.log_sds.shape)[:, nodes]
    system = replace(
        system, targets=states[system.targets], sources=states[system.sources], variances=system.variances[:, nodes]
    )
    joint = replace(
        joint,
        system=system,
        log_sds=joint.log_sds[:, nodes],
        covariance_root=joint.covariance_root[np.append(np.arange(of_links), of_links + of_variances)],
        confounded=joint.confounded[pairs],
        reach=joint.reach[nodes],
    )
    return JointEstimate(joint, found.log_odds[np.ix_(nodes, ranks)], found.pair_log_odds[pairs], found.converged)
