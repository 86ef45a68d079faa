"""What keeps the continuous-time model from being fitted."""

from jaxvbnet._continuous.samples import Samples
from jaxvbnet._estimators.joint import limits
from jaxvbnet._model.joint_terms import JointTerms
from jaxvbnet._model.model import Model
from jaxvbnet._regression.task import Settings

_MOST_NODES = 25
_MOST_WORK = 8e10  # multiplications in one evaluation of the information; ten nodes and 1,000 samples take 2e9
_BYTES_AN_ENTRY = 400  # of the state's covariance in each row, which the gradient keeps in several forms


def conflict(model: Model, settings: Settings, resample: object) -> str | None:
    """An option that only a model on a grid can honour."""
    terms = JointTerms.of(model)
    asked = {
        f"method={settings.method.name!r}": not settings.method.adapts,
        "resample": resample,
        "detrend": model.detrend,
        "fast_links=False": not terms.allows("fast_links"),
        "hidden_causes": terms.hidden_causes,
        "wandering_levels=True": terms.wandering_levels,
    }
    others = limits.conflict(model, settings.average, settings.temper)
    return next((name for name, given in asked.items() if given), others)


def exceeded_limit(samples: Samples, max_bytes: float) -> str | None:
    """Its words follow the name of the model."""
    nodes, (rows, channels) = samples.nodes, samples.values.shape
    states, parameters = nodes * (1 + samples.pooled), nodes * (channels + 3 + 2 * samples.pooled)
    if nodes > _MOST_NODES:
        return f"takes at most {_MOST_NODES} nodes"
    if rows > (most := int(_MOST_WORK / (parameters * (parameters * nodes**2 / 2 + 7 * states**3) + 5e5))):
        return f"takes at most {most} samples of so many nodes and inputs"
    if (needed := _BYTES_AN_ENTRY * rows * states**2) > max_bytes:
        return f"needs {needed / 1e9:.2g} GB of memory"
    if reason := limits.switches(samples.dataset):
        return f"is for smooth signals, and {reason}"
    return None
