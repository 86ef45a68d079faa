"""Quick pickles of what travels between processes, which is mostly arrays of a few numbers each."""

import io
import pickle
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np


def dumps(value: object) -> bytes:
    _Pickler(file := io.BytesIO(), protocol=5).dump(value)
    return file.getvalue()


@dataclass(frozen=True)
class ByDumps:
    """Has another library's pickler use `dumps`. What arrives is the `value` itself."""

    value: object

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (dumps(self.value),)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: object) -> Any:  # noqa: ANN401
        """NumPy's own reduction of a small array takes over twice as long, there and back."""
        if type(value) is np.ndarray and value.flags.c_contiguous and value.dtype.kind in "biufc":
            return np.ndarray, (value.shape, value.dtype, pickle.PickleBuffer(value))  # type: ignore[arg-type]
        return super().reducer_override(value)
