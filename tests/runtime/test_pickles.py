import pickle

import numpy as np
import pytest

from jaxvbnet._runtime.executors.pickles import ByDumps

MATRIX = np.arange(12.0).reshape(3, 4)
ARRAYS = {
    "plain": MATRIX,
    "by columns": MATRIX.T,
    "strided": MATRIX[:, ::2],
    "a row": MATRIX[1],
    "read-only": np.frombuffer(MATRIX.tobytes()),
    "empty": np.zeros((0, 3), np.int32),
    "no axes": np.array(5),
    "big-endian": MATRIX.astype(">f4"),
    "boolean": MATRIX > 4,
    "complex": MATRIX * 1j,
    "dates": np.array(["2020-01-01"], "datetime64[s]"),
    "objects": np.array([None, "a"]),
    "masked": np.ma.masked_less(MATRIX, 4),
}


@pytest.mark.parametrize("array", ARRAYS.values(), ids=ARRAYS)
def test_an_array_arrives_as_it_would_by_numpys_own_pickle(array):
    expected = pickle.loads(pickle.dumps(array, protocol=5))
    found, same = pickle.loads(pickle.dumps(ByDumps([array, array])))
    assert found is same
    assert (type(found), found.dtype, found.shape) == (type(array), expected.dtype, array.shape)
    assert found.tolist() == array.tolist()
    assert (found.flags.writeable, found.flags.aligned) == (expected.flags.writeable, True)
    assert not np.shares_memory(found, array)


def test_a_local_function_arrives_with_its_arrays():
    weights = np.array([1.0, 2.0])
    assert pickle.loads(pickle.dumps(ByDumps(lambda x: weights @ x)))([3, 4]) == 11
