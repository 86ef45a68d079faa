"""Small networks are padded to a few sizes, which share their compiled programs."""

import jax
import pytest
from joint_systems import REGRESSION
from oracles import assert_same, wide

from jaxvbnet import infer
from jaxvbnet._regression.methods.search import Search


@pytest.mark.usefixtures("no_program_cache")
def test_tables_of_other_sizes_compile_nothing():
    events = []

    def listen(event, _, **__):
        events.extend([event] * ("/compile/" in event))

    infer(wide(0, 10, 800)[0], model=REGRESSION)
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        for nodes, samples in [(5, 200), (7, 437), (9, 1500), (12, 5000)]:
            infer(wide(1, nodes, samples)[0], model=REGRESSION)
        assert not events
        jax.jit(lambda x: x + 1)(1)
        assert events
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@pytest.mark.slow
@pytest.mark.parametrize("average", [False, True])
def test_padding_changes_no_result(average, monkeypatch):
    y = wide(2, 5, 200)[0]
    padded = infer(y, model=REGRESSION, average=average)
    monkeypatch.setattr(Search, "pads", False)
    assert_same(padded, infer(y, model=REGRESSION, average=average), tolerance=1e-8)
