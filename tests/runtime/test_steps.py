"""Computations in lockstep."""

import pytest

from jaxvbnet._runtime.steps import each_step_through, finished, requested, together


@pytest.fixture
def stacks():
    return []


@pytest.fixture
def inverses(stacks):
    return lambda items: stacks.append(items) or [1 / item for item in items]


def test_requests_for_the_same_work_are_joined_and_each_gets_its_own_answers(inverses, stacks):
    def repeated(items, times):
        for _ in range(times):
            items = yield from requested(inverses, items)
        return items

    nested = together([repeated([8], 1), requested(sorted, [3, 1])])
    found = finished(together([repeated([1, 2], 2), repeated([4], 1), repeated([5], 0), nested]))
    assert found == [[1, 2], [0.25], [5], [[0.125], [1, 3]]]
    assert stacks == [[1, 2, 4, 8], [1, 0.5]]


def test_an_error_reaches_only_the_one_that_caused_it(inverses):
    def guarded(item):
        try:
            return (yield from requested(inverses, [item]))
        except ZeroDivisionError:
            return "failed"

    many = [each_step_through(lambda step: step(), guarded(item)) for item in (2, 0, 4)]
    assert finished(together(many)) == [[0.5], "failed", [0.25]]


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_an_error_that_nobody_catches_ends_them_all(error):
    ended = []

    def failing(_):
        raise error

    def tidy(number):
        try:
            yield from requested(failing, [number])
        finally:
            ended.append(number)

    with pytest.raises(error):
        finished(together([each_step_through(lambda step: step(), tidy(number)) for number in range(3)]))
    assert sorted(ended) == [0, 1, 2]
