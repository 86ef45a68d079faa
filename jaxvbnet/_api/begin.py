"""The first half of an inference, which checks the options and prepares the data."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from jaxvbnet._api.options import Options, chosen_method, is_double, process_count
from jaxvbnet._data.frames import Data
from jaxvbnet._data.recordings import gather
from jaxvbnet._data.transforms.logarithms import Logarithms
from jaxvbnet._data.unmeasured import Unmeasured, without_codes
from jaxvbnet._errors import check_switch, warn
from jaxvbnet._model.model import OPTIONS, Model, merged
from jaxvbnet._regression.methods.base import fit_options
from jaxvbnet._regression.task import Resources, Settings
from jaxvbnet._results import preprocessing
from jaxvbnet._selection.driver import Inference
from jaxvbnet._selection.memory import allowed_bytes
from jaxvbnet._variational.kernels.choice import named_kernel


def begin(stack: ExitStack, y: Data, u: Data | None = None, model: Model | None = None, **keywords: Any) -> Inference:  # noqa: ANN401
    """With the arguments of `infer`. The `stack` keeps the workers and the checkpoint open."""
    model = merged(model, **{name: value for name, value in keywords.items() if name in OPTIONS})
    options = Options(**{name: value for name, value in keywords.items() if name not in OPTIONS})
    settings, resources = _settings(options, model), _resources(options)
    recordings = gather(y, u, options.resample, options.dt)
    robust = model.noise == "student" or (model.noise is None and settings.method.adapts)
    unmeasured = Unmeasured.of(recordings) if robust else Unmeasured()
    logarithms = Logarithms.of(recordings, model.log)
    negative = [(node, code) for node, code in unmeasured.codes if code < 0 and node in logarithms.shifts]
    recordings = replace(
        recordings, experiments=tuple(without_codes(part, negative) for part in recordings.experiments)
    )
    given = {
        "integrator": options.integrator,
        "accelerate": bool(options.accelerate),
        "resample": options.resample and str(options.resample),
        "dt": options.dt,
        **preprocessing.record(recordings, unmeasured, logarithms, model.detrend),
    }
    for remark in (remarks := unmeasured.remarks(recordings)):
        warn(f"{remark}; if they are real, keep them with noise='gaussian' (--noise gaussian)")
    remarks += logarithms.remarks()
    return Inference(stack, logarithms.applied(recordings), unmeasured, model, settings, resources, given, remarks)


def _settings(options: Options, model: Model) -> Settings:
    check_switch("screen", options.screen)
    method = chosen_method(options.method, model, average=options.average, cautious=options.cautious)
    kernel = named_kernel(model.kernel)
    fit = fit_options(
        kernel, options.integrator, options.accelerate, options.tolerance, options.max_iterations, options.seed
    )
    return Settings(
        method=method,
        fitter=method.fitter(fit),
        seed=fit.seed,
        double=is_double(options.dtype),
        screen=None if options.screen is None else bool(options.screen),
        average=options.average,
        temper=options.cautious,
    )


def _resources(options: Options) -> Resources:
    max_bytes, processes = allowed_bytes(options.max_memory), process_count(options.processes, options.client)
    return Resources(max_bytes, options.checkpoint, processes, options.client, options.progress)
