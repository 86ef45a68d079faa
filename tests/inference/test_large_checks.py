"""The compiled diagnostics of large networks and long records, against the NumPy ones of small networks."""

from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from oracles import assert_same, design_of, wide, with_warnings
from scipy.signal import lfilter

from jaxvbnet import infer
from jaxvbnet._data.cycles import large as cycles
from jaxvbnet._data.cycles.screen import periodogram
from jaxvbnet._diagnostics.sums import blocks
from jaxvbnet._model.delays import scan
from jaxvbnet._model.design import Design
from jaxvbnet._model.residuals import Equation, Residuals
from jaxvbnet._model.specification import RowWeights
from jaxvbnet._numerics import padding
from jaxvbnet._regression.checks import partners, trials
from jaxvbnet._regression.checks import scan as large_scan
from jaxvbnet._regression.checks.residuals import LargeResiduals, Workers
from jaxvbnet._regression.screen import screen
from jaxvbnet._regression.task import Task
from jaxvbnet._results.odds import LinkOdds
from jaxvbnet._runtime.executors.threads import Threads
from jaxvbnet._runtime.numerics import numerics
from jaxvbnet._runtime.program import Program

NODES = 11


@pytest.fixture
def small_blocks(monkeypatch):
    """So that a few nodes fill several blocks and tiles, and not the last ones."""
    monkeypatch.setattr(blocks, "_MOST_NODES", 4)
    monkeypatch.setattr(partners, "_MEMBERS", 2)
    monkeypatch.setattr(partners, "_GROUPS", 2)
    with numerics():
        yield


def both_residuals(samples, lags, separate=False, weighted=False):
    """Of arbitrary equations. Node 3 follows node 7 late, 5 and 9 share noise, 6 counts events, and 8 is constant."""
    rng, experiments = np.random.default_rng(0), []
    for count in samples:
        y = lfilter([1], [1, -0.4], rng.standard_t(8, (count, NODES)), axis=0)
        y[15:, 3] += 0.8 * y[:-15, 7]
        y[:, 5] -= y[:, 9]
        y[:, 6], y[:, 8] = rng.poisson(0.03, count), 1
        experiments.append(y)
    design = with_warnings(design_of, experiments, lags, separate)[0]
    if weighted:
        weights = RowWeights.plain([rng.choice([0, 0.5, 2], (count, NODES)) for count in samples])
        design = Design(design.dataset, replace(design.specification, weights=weights))
    shape = len(samples) if separate else 1, max(lags)
    columns = [rng.choice(NODES, node % 4, replace=False) for node in range(NODES)]
    equations = [Equation(i, own, 0.03 * rng.standard_normal((len(own), *shape))) for i, own in enumerate(columns)]
    parts = design, equations, np.arange(NODES) != 2
    return Residuals(*parts), LargeResiduals(*parts, Workers(Threads(), Task(design.specification, None), None), ())


@pytest.mark.parametrize(
    "case",
    [
        ([301], (5,)),
        pytest.param(([150, 7, 190], (5, 5, 5), False, True), marks=pytest.mark.slow),
        pytest.param(([150, 190], (3, 6), True), marks=pytest.mark.slow),
    ],
    ids=["plain", "weighted experiments", "separate dynamics"],
)
@pytest.mark.parametrize("in_a_sweep", [False, True])
def test_compiled_residuals_and_their_tests_are_those_of_numpy(case, in_a_sweep, small_blocks):
    plain, large = both_residuals(*case)
    if in_a_sweep:
        others = plain.of_others([replace(own, responses=-own.responses) for own in plain.equations])
        _, sums = trials._sums.over_each([trials._arguments(others), trials._arguments(plain)], trials._largest)
        large = trials._Residuals(plain.design, plain.equations, plain.fitted, sums)
        np.testing.assert_array_equal(large.of_others(others.equations).scores, others.scores)
    for name in ("with_offsets", "scores", "offsets", "counts", "variance", "testable", "tails"):
        np.testing.assert_allclose(getattr(large, name), getattr(plain, name), atol=1e-9, err_msg=name)
    for found, expected in zip(large.lag_sums, plain.lag_sums, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-8)
    assert np.flatnonzero(plain.correlations.clear).tolist() == [5, 9]
    for found, expected in zip(large.correlations, plain.correlations, strict=True):
        np.testing.assert_allclose(found[plain.testable], expected[plain.testable], atol=1e-5)
    assert (3, 7, 15) in [(own.target, own.source, own.peak) for own in plain.scan.found]
    np.testing.assert_allclose(large.scan.found, plain.scan.found, rtol=1e-4)
    assert len(list(large.scan._blocks())) < NODES / 2


def test_a_compiled_periodogram_is_that_of_numpy(monkeypatch):
    monkeypatch.setattr(cycles, "_SHORTEST", 0)
    monkeypatch.setattr(padding, "_MANY_VALUES", 0)
    series = np.random.default_rng(0).standard_normal((290, 3)) + np.sin(np.arange(290))[:, None]
    with numerics():
        for found, expected in zip(cycles.periodogram_by_size(series, 600), periodogram(series, 600), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


@pytest.mark.slow
def test_the_short_cuts_of_a_very_large_network_keep_its_links_and_dead_times(monkeypatch, tmp_path):
    y, _ = wide(0)
    y[17:, 3] += 0.6 * y[:-17, 25]
    y = np.column_stack([y, np.random.default_rng(1).standard_normal(len(y))])
    y[1:, 40] += 0.6 * y[:-1, 10:22].sum(axis=1)
    expected, options = infer(y, lags=20), {"lags": 20, "processes": 1, "checkpoint": tmp_path / "run.db"}
    for module, name, value in [
        *[(screen, "WIDE", 0), (screen, "_FEWEST_LISTED", 16), (padding, "_MANY_NODES", 0)],
        *[(scan, "MOST_PAIRS", 0), (large_scan, "MOST_PAIRS", 0), (large_scan, "_LISTED", 16)],
    ]:
        monkeypatch.setattr(module, name, value)
    network = infer(y, **options)
    np.testing.assert_array_equal(network.adjacency, expected.adjacency)
    np.testing.assert_allclose(network.coefficients()[3, 25], expected.coefficients()[3, 25], atol=0.02)
    assert network.coefficients()[3, 25].argmax() == 16

    monkeypatch.setattr(partners, "_of_block", lambda *_: pytest.fail("the correlations were not kept"))
    resumed = infer(y, **options)
    assert_same(resumed, network)
    assert resumed.diagnostics().equals(network.diagnostics())


@pytest.mark.slow
def test_the_diagnostics_of_worker_processes_are_those_of_threads(monkeypatch):
    monkeypatch.setattr(padding, "_MANY_NODES", 0)
    here, there = (infer(wide(0)[0], lags=4, screen=True, processes=count) for count in (1, 2))
    assert_same(here, there)
    assert here.diagnostics().equals(there.diagnostics())


@pytest.mark.slow
def test_the_programs_of_the_diagnostics_lower_for_cuda_without_a_host_callback(small_blocks, monkeypatch):
    modules, call = {}, Program.__call__

    def lowered(program, *arguments):
        if (name := program._function.__name__) not in modules:
            modules[name] = jax.jit(program._function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
        return call(program, *arguments)

    monkeypatch.setattr(Program, "__call__", lowered)
    large = both_residuals([301], (5,))[1]
    assert large.scan.found
    assert large.correlations.clear.any()
    monkeypatch.setattr(large_scan, "MOST_PAIRS", 0)
    listed = replace(large, fits=(SimpleNamespace(odds=LinkOdds(np.zeros(NODES))),) * NODES)
    assert (3, 7) in [(own.target, own.source) for own in listed.scan.found]
    assert modules.keys() == {"moments", "partners", "versions", "spectra", "excess", "listed_excess"}
    assert not any("custom_call" in text for text in modules.values())
