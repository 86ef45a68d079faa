"""Computations that pause where they have a stack of work to do, so that several of them can do it in one stack.

Such a computation is a generator. It yields a `Request`, and is sent the answers.
"""

from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Request(NamedTuple):
    work: Callable[[list[Any]], list[Any]]  # gives an answer for each item, whatever other items there are
    items: list[Any]


Steps = Generator[Request, list[Any], Result]
Step = Callable[[], Request]


def requested(work: Callable[[list[Item]], list[Result]], items: list[Item]) -> Steps[list[Result]]:
    return (yield Request(work, items))


def finished(steps: Steps[Result]) -> Result:
    """Run it to its end. An error in a request is raised where that was made."""
    step: Step = partial(next, steps)
    with closing(steps):
        while True:
            try:
                work, items = step()
            except StopIteration as end:
                return end.value
            try:
                step = partial(steps.send, work(items))
            except Exception as error:
                step = partial(steps.throw, error)


def together(many: Sequence[Steps[Result]]) -> Steps[list[Result]]:
    """Advance them in lockstep, and join their requests for the same work.

    If a joint request fails, each is made again alone, so that the error reaches only those that cause it.
    """
    waiting: dict[int, Request] = {}
    results: dict[int, Result] = {}

    def advance(number: int, step: Step) -> None:
        waiting.pop(number, None)
        try:
            waiting[number] = step()
        except StopIteration as end:
            results[number] = end.value

    def answer(requests: dict[int, Request]) -> Steps[None]:
        first, *others = requests
        try:
            answers = iter((yield Request(requests[first].work, [i for own in requests.values() for i in own.items])))
        except Exception as error:
            if not others:
                return advance(first, partial(many[first].throw, error))
        else:
            for number, own in requests.items():
                advance(number, partial(many[number].send, list(islice(answers, len(own.items)))))
            return None
        for number, own in requests.items():
            yield from answer({number: own})

    with ExitStack() as stack:
        for number, steps in enumerate(many):
            advance(number, partial(next, stack.enter_context(closing(steps))))
        while waiting:
            longest_waiting = next(iter(waiting.values())).work
            yield from answer({number: own for number, own in waiting.items() if own.work is longest_waiting})
    return [results[number] for number in range(len(many))]


def each_step_through(run: Callable[[Step], Request], steps: Steps[Result]) -> Steps[Result]:
    """For settings that must hold while `steps` runs, and not while it is paused."""
    step: Step = partial(next, steps)
    while True:
        try:
            request = run(step)
        except StopIteration as end:
            return end.value
        try:
            step = partial(steps.send, (yield request))
        except BaseException as error:
            step = partial(steps.throw, error)
