"""`infer` on data with what a regression for each node cannot hold. Most have one size, which is compiled once."""

import io
from collections import defaultdict
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from joint_systems import REGRESSION, sampled, system_of
from oracles import assert_same, wide, with_warnings
from scipy.signal import lfilter
from scipy.special import expit

from jaxvbnet import InputError, Model, infer, load
from jaxvbnet._cli.main import main
from jaxvbnet._estimators.joint.candidate import JointCandidate
from jaxvbnet._estimators.same_sample.odds import SameSample
from jaxvbnet._estimators.switching import switching_log_odds
from jaxvbnet._selection import driver, on_grid

slow = pytest.mark.slow
SEEDS = pytest.mark.parametrize("seed", [0, pytest.param(1, marks=slow)])
LAGS, SAMPLES, INPUT, CAUSE = 8, 1500, 5, 6

# Five nodes and an input, as in `joint_systems`: u0 → y0 → y1 → y2, and y3 → y4.
PASTS = {(node, node): {1: pole} for node, pole in enumerate([0.7, 0.5, 0.6, 0.8, 0.4])}
LAGGED = PASTS | {(0, INPUT): {1: 0.7}, (1, 0): {1: 0.5}, (2, 1): {2: -0.5}, (4, 3): {1: 0.4}}
HIDDEN = {(CAUSE, CAUSE): {1: 0.8}, (0, CAUSE): {0: 0.9}, (2, CAUSE): {1: 0.9}, (3, CAUSE): {0: -0.8}}
KINDS = {
    "clean": (LAGGED, 0, 0),
    "hidden": (LAGGED | HIDDEN, 0, 0),
    "fast": (LAGGED | {(1, 0): {0: 0.8}, (0, INPUT): {0: 0.7}}, 0, 0),
    "sensor": (LAGGED, [2, 2, 1, 2, 1], 0),
    "wandering": (LAGGED, 0, 0.1),
}
TRUE = {("y0", "y1"), ("y1", "y2"), ("y3", "y4")}
UNCORRELATED = {"fast_links": False, "hidden_causes": False}
OFF = dict.fromkeys(["fast_links", "hidden_causes", "sensor_noise", "wandering_levels"], False)


def simulated(kind, seed, samples=SAMPLES):
    """The nodes, the input, and the hidden causes."""
    links, sensors, steps = KINDS[kind]
    system = system_of(links, np.broadcast_arrays(np.ones(5), sensors, steps), causes=int(kind == "hidden"))
    measured, causes = sampled(system, samples, seed)
    return measured[:, :5], measured[:, 5:], causes


def inferred(y, u=None, **model):
    return infer(y, u, model=Model(**{"lags": LAGS} | model))


@cache
def result(kind, seed):
    """Any warning is an error."""
    return inferred(*simulated(kind, seed)[:2])


def found(network):
    return {(network.nodes[source], network.nodes[target]) for target, source in np.argwhere(network.adjacency)}


def undirected(network):
    return {(row.first, row.second) for row in network.undirected_links().itertuples()}


def reached(network):
    return [sorted(own.node) for _, own in network.hidden_causes().groupby("cause")]


def is_joint(network):
    return "fitted jointly" in network.summary()


def likeness(network, cause, experiment=0):
    """A cause's sign and its place in time are conventions."""
    course = network.hidden_courses(experiment=experiment).hidden0.to_numpy()
    return max(abs(np.corrcoef(np.roll(course, shift), cause[:, 0])[0, 1]) for shift in range(-2, 3))


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr(driver, "joint_estimate", lambda *_: pytest.fail("the joint model was searched"))


@SEEDS
def test_a_hidden_cause_is_found_with_its_reach_and_its_course(seed):
    network, (y, u, cause) = result("hidden", seed), simulated("hidden", seed)
    assert (found(network), undirected(network), reached(network)) == (TRUE, set(), [["y0", "y2", "y3"]])
    assert network.input_adjacency[:, 0].tolist() == [True, False, False, False, False]
    shares = np.outer(*[np.isin(range(5), [0, 2, 3])] * 2) & ~np.eye(5, dtype=bool)
    np.testing.assert_allclose(network.confounded, shares, atol=0.3)
    table = network.hidden_causes().set_index("node")
    assert table.sign.y0 == table.sign.y2 == -table.sign.y3
    assert table.lag.y2 - 1 == table.lag.y0 == table.lag.y3
    assert likeness(network, cause) > 0.85
    np.testing.assert_allclose(network.hidden_courses(y, u), network.hidden_courses(), atol=1e-6)
    np.testing.assert_allclose(network.coefficients()[[1, 2, 4], [0, 1, 3], [0, 1, 0]], [0.5, -0.5, 0.4], atol=0.1)
    assert "Hidden cause 'hidden0': reaches" in network.summary()


@SEEDS
def test_links_within_one_sample_from_a_node_and_from_an_input(seed):
    network, expected = result("fast", seed), np.zeros((5, 6))
    expected[[1, 0], [0, INPUT]] = 0.8, 0.7
    assert (found(network), undirected(network), reached(network)) == (TRUE, set(), [])
    immediate = np.hstack([network.instantaneous_coefficients(), network.instantaneous_input_coefficients()])
    np.testing.assert_allclose(immediate, expected, atol=0.1)
    assert "Links within one sample: u0 -> y0, y0 -> y1" in network.summary()


@SEEDS
def test_sensor_noise_is_measured_and_does_not_shrink_the_links(seed):
    network = result("sensor", seed)
    table = network.added_noise(level=0.999)
    assert (found(network), reached(network), set(table.kind)) == (TRUE, [], {"sensor_noise"})
    assert ((table.lower < KINDS["sensor"][1]) & (table.upper > KINDS["sensor"][1])).sum() >= 4
    assert table.variance[0] == pytest.approx(2, rel=0.25)  # the input tells this node's noise from its own past
    np.testing.assert_allclose(network.coefficients()[[0, 1], [0, 0], 0], [0.7, 0.5], atol=0.12)


@SEEDS
def test_wandering_levels_make_no_link_and_no_warning(seed):
    network = result("wandering", seed)
    steps = network.added_noise().query("kind == 'wandering_levels'").variance
    assert (found(network), reached(network), len(steps)) == (TRUE, [], 5)
    assert 0.05 < steps.median() < 0.2


NOISES = {
    "gaussian": lambda rng: rng.standard_normal(SAMPLES),
    "skewed": lambda rng: rng.exponential(size=SAMPLES) - 1,
    "heavy": lambda rng: rng.laplace(size=SAMPLES) / np.sqrt(2),
}


@SEEDS
@pytest.mark.parametrize("noise", NOISES)
def test_where_the_dynamics_cannot_tell_a_direction_the_shape_of_the_noise_does(noise, seed):
    """The pair's sources have one spectrum, so it has the same covariances in either direction."""
    rng, (y, u, _) = np.random.default_rng(seed + 10), simulated("clean", seed)
    driving, own = (lfilter([1], [1, -0.5], NOISES[noise](rng)) for _ in range(2))
    source, target = (3, 4) if seed % 2 else (4, 3)
    y[:, source], y[:, target] = driving, 0.8 * driving + own
    network, rest = inferred(y, u), TRUE - {("y3", "y4")}
    assert network.pair_probability[3, 4] > 0.99
    if noise == "gaussian":
        assert (found(network), undirected(network)) == (rest, {("y3", "y4")})
        assert "Linked, direction unknown: y3 -- y4" in network.summary()
    else:
        assert (found(network), undirected(network)) == (rest | {(f"y{source}", f"y{target}")}, set())


@SEEDS
def test_experiments_at_levels_of_their_own_share_a_cause(seed):
    ys, us, causes = zip(*(simulated("hidden", 3 * seed + k, 400 + 100 * k) for k in range(3)), strict=True)
    network = inferred([y + 20 * k for k, y in enumerate(ys)], list(us))
    assert (found(network), reached(network)) == (TRUE, [["y0", "y2", "y3"]])
    assert min(likeness(network, cause, k) for k, cause in enumerate(causes)) > 0.8


@SEEDS
@pytest.mark.slow
def test_gaps_make_no_link_and_the_course_runs_through_them(seed):
    y, u, cause = simulated("hidden", seed)
    y[np.random.default_rng(seed).random(y.shape) < 0.04], y[700:710] = np.nan, np.nan
    network, said = with_warnings(inferred, y, u)
    assert (found(network), reached(network)) == (TRUE, [["y0", "y2", "y3"]])
    assert likeness(network, cause) > 0.8
    assert ["are missing" in line for line in said.splitlines()] == [True]


@SEEDS
def test_a_constant_column_takes_no_part(seed):
    y, u, _ = simulated("hidden", seed)
    y[:, 4] = 7
    network, said = with_warnings(inferred, y, u)
    assert (found(network), reached(network)) == (TRUE - {("y3", "y4")}, [["y0", "y2", "y3"]])
    assert "y4" in said
    assert "\n" not in said
    assert not np.any([network.pair_probability[4], network.confounded[4]])
    np.testing.assert_allclose(np.asarray(network.predict(y, u))[LAGS:, 4], 7)


@slow
def test_one_node_can_have_sensor_noise_and_no_cause():
    for seed in range(2):
        network = inferred(simulated("sensor", seed)[0][:, [3]], hidden_causes=True)
        assert (found(network), reached(network)) == (set(), [])
        noise = network.added_noise(level=0.99).set_index("kind").loc["sensor_noise"]
        assert noise.lower < 2 < noise.upper  # wide, since a longer own past has nearly the same spectrum


@slow
def test_two_nodes_can_be_linked_within_one_sample():
    for seed in range(2):
        network = inferred(simulated("fast", seed)[0][:, :2])
        assert (found(network), reached(network)) == ({("y0", "y1")}, [])
        assert network.instantaneous_coefficients()[1, 0] == pytest.approx(0.8, abs=0.1)


@slow
def test_two_lags_are_enough_for_the_joint_model():
    for seed in range(2):
        network, said = with_warnings(inferred, *simulated("hidden", seed)[:2], lags=2)
        assert (found(network), reached(network)) == (TRUE, [["y0", "y2", "y3"]])
        assert network.coefficients().shape == (5, 5, 2)
        assert network.coefficients()[2, 1, 1] == pytest.approx(-0.5, abs=0.1)
        assert "hidden" not in said


@SEEDS
def test_forbidden_and_required_links_are_kept_to(seed):
    allowed, required = np.ones((5, 5), bool), np.zeros((5, 5), bool)
    allowed[0, 1], allowed[4, 3], required[2, 4] = False, False, True
    masks = {"allowed": allowed, "required": required, "allowed_inputs": np.arange(5)[:, None] < 2}
    network, _ = with_warnings(inferred, *simulated("fast", seed)[:2], estimator="joint", **masks)
    assert is_joint(network)
    assert network.log_odds[[0, 4, 2], [1, 3, 4]].tolist() == [-np.inf, -np.inf, np.inf]
    assert network.pair_probability[2, 4] == 1
    assert network.input_probability[2:].tolist() == [[0]] * 3
    assert not network.coefficients()[~allowed].any()
    assert not network.instantaneous_coefficients()[~allowed].any()
    assert found(network) >= {("y0", "y1"), ("y1", "y2"), ("y4", "y2")}


def test_a_checkpoint_resumes_without_a_search_unless_other_terms_are_asked_for(tmp_path, monkeypatch):
    (y, u, _), path = simulated("hidden", 0), tmp_path / "run.db"
    first = infer(y, u, lags=LAGS, checkpoint=path)
    assert_same(first, result("hidden", 0))
    monkeypatch.setattr(driver, "joint_estimate", lambda *_: 1 / 0)
    resumed = infer(y, u, lags=LAGS, checkpoint=path)
    assert_same(resumed, first)
    assert resumed.summary() == first.summary()
    pd.testing.assert_frame_equal(resumed.hidden_courses(), first.hidden_courses())
    with pytest.raises(ZeroDivisionError):
        infer(y, u, model=Model(lags=LAGS, hidden_causes=2), checkpoint=path)


@pytest.mark.parametrize("kind", ["hidden", "fast", "sensor", "wandering"])
def test_a_saved_result_says_the_same(kind, tmp_path):
    network, (y, u, _) = result(kind, 0), simulated(kind, 5, 60)
    network.save(tmp_path / "result.npz")
    opened = load(tmp_path / "result.npz")
    assert_same(opened, network)
    assert opened.summary() == network.summary()
    for table in ("links", "undirected_links", "hidden_causes", "hidden_courses", "added_noise", "diagnostics"):
        pd.testing.assert_frame_equal(getattr(opened, table)(), getattr(network, table)())
    np.testing.assert_array_equal(opened.predict(y, u), network.predict(y, u))


@SEEDS
def test_terms_can_be_forced_on(seed):
    network = inferred(*simulated("clean", seed)[:2], sensor_noise=True, wandering_levels=True)
    noises = network.added_noise().groupby("kind").variance
    assert (is_joint(network), found(network), noises.size().tolist()) == (True, TRUE, [5, 5])
    assert (noises.median() < [0.3, 0.01]).all()
    assert (network.settings["sensor_noise"], network.settings["fast_links"]) == (True, None)


@pytest.mark.parametrize(("asked", "count"), [(True, 1), pytest.param(2, 2, marks=slow)])
def test_causes_that_are_asked_for_are_fitted(asked, count):
    """The data have none, so one may take the place of a link."""
    network = inferred(*simulated("clean", 0)[:2], hidden_causes=asked)
    assert network.hidden_courses().shape == (SAMPLES, count)
    assert found(network) | set(map(tuple, reached(network))) == TRUE


@pytest.mark.parametrize(
    ("kind", "term"),
    [
        pytest.param("hidden", "hidden_causes", marks=slow),
        ("fast", "fast_links"),
        ("sensor", "sensor_noise"),
        ("wandering", "wandering_levels"),
    ],
)
def test_a_term_that_is_forced_off_is_left_out(kind, term):
    def has_term(network):
        return {
            "hidden_causes": not network.hidden_courses().empty or network.confounded.any(),
            "fast_links": network.instantaneous_coefficients().any()
            or network.instantaneous_input_coefficients().any(),
        }.get(term, term in set(network.added_noise().kind))

    assert has_term(result(kind, 0))
    assert not has_term(with_warnings(inferred, *simulated(kind, 0)[:2], **{term: False})[0])


def test_with_all_terms_off_the_regression_warns_as_before(no_search):
    network, said = with_warnings(inferred, *simulated("hidden", 0)[:2], **OFF)
    assert not is_joint(network)
    assert "correlated" in said


def test_clean_data_never_enter_the_joint_search(no_search):
    for seed in range(6):
        y, u, _ = simulated("clean", seed)
        network = inferred(y, u)
        assert found(network) == TRUE
        assert_same(network, infer(y, u, lags=LAGS, model=REGRESSION))


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"method": "backward"}, "method='backward'"),
        ({"method": "keb"}, "method='keb'"),
        ({"dynamics": "separate"}, "dynamics='separate'"),
        ({"kernel": "dc"}, "kernel"),
        ({"noise": "student"}, "noise='student'"),
        ({"nonlinear": True}, "nonlinear=True"),
        ({"average": True}, "average=True"),
        ({"cautious": True}, "cautious=True"),
    ],
)
def test_a_forced_term_and_an_option_of_the_regression_are_refused(options, named):
    for term in OFF:
        with pytest.raises(InputError, match=f"{term} needs the joint model, which cannot take {named};"):
            infer(simulated("clean", 0, 200)[0], model=Model(**{term: True}), **options)


def test_an_option_of_the_regression_keeps_it_and_the_summary_says_what_was_not_checked(no_search):
    network, _ = with_warnings(infer, *simulated("hidden", 0)[:2], lags=LAGS, cautious=True)
    assert "Not checked: hidden causes" in network.summary()
    assert "cannot take cautious=True" in network.summary()


NOISE = np.random.default_rng(0).standard_normal((700, 121))


@pytest.mark.parametrize(
    ("y", "options", "reason"),
    [
        (NOISE[:80, :5], {}, "needs 100 samples"),
        (NOISE[:150, :40], {}, "needs 200 samples"),
        (np.split(NOISE[:, :5], 20), {}, "needs experiments of 40 samples"),
        (
            np.where((NOISE[:, 5:6] > 0.2) & (np.arange(5) == 2), np.nan, NOISE[:, :5]),
            {"detrend": "linear"},
            "of 'y2' are missing",
        ),
        (NOISE, {}, "at most 120 nodes and inputs"),
        (NOISE[:, :100], {"max_memory": 2, "processes": 1}, "needs 3 GB of memory"),
    ],
)
def test_a_forced_term_that_cannot_be_fitted_is_refused_with_the_reason(y, options, reason):
    with pytest.raises(InputError, match=f"sensor_noise cannot be fitted: .*{reason}"):
        with_warnings(infer, y, model=Model(lags=2, sensor_noise=True), **options)


@pytest.mark.parametrize(
    ("term", "value"),
    [("hidden_causes", -1), ("hidden_causes", 13), ("hidden_causes", 1.5), ("fast_links", "yes"), ("sensor_noise", 2)],
)
def test_a_bad_value_of_a_term_is_refused(term, value):
    with pytest.raises(InputError, match=f"{term} must be"):
        Model(**{term: value})


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """The command, on the data with a hidden cause."""
    monkeypatch.chdir(tmp_path)
    columns = [*(f"y{node}" for node in range(5)), "u0"]
    pd.DataFrame(np.hstack(simulated("hidden", 0)[:2]), columns=columns).to_csv("data.csv", index=False)
    return lambda words: (main(words.split()), *capsys.readouterr())


def test_the_command_finds_a_cause_with_no_option(run):
    code, out, err = run(f"infer data.csv --inputs u0 --lags {LAGS} --save result.npz")
    links = pd.read_csv(io.StringIO(out))
    assert (code, set(zip(links.source, links.target, strict=True))) == (0, TRUE)
    assert "Hidden cause 'hidden0'" in err
    assert sorted(pd.read_csv(io.StringIO(run("show result.npz --what hidden-causes")[1])).node) == ["y0", "y2", "y3"]


@pytest.mark.parametrize(
    ("flags", "terms"),
    [
        ("--fast-links --no-sensor-noise", {"fast_links": True, "sensor_noise": False}),
        ("--hidden-causes --wandering-levels", {"hidden_causes": True, "wandering_levels": True}),
        ("--hidden-causes 2 --no-fast-links", {"hidden_causes": 2, "fast_links": False}),
        ("--no-hidden-causes --sensor-noise", {"hidden_causes": False, "sensor_noise": True}),
    ],
)
def test_the_commands_flags_reach_the_search(run, monkeypatch, flags, terms):
    def stopped(_, task):
        raise InputError(repr(sorted(task.terms.stated.items())))

    monkeypatch.setattr(driver, "joint_estimate", stopped)
    assert repr(sorted(terms.items())) in run(f"infer data.csv --inputs u0 --lags {LAGS} {flags}")[2]


def test_the_command_refuses_a_conflict(run):
    code, out, err = run("infer data.csv --sensor-noise --method keb")
    assert (bool(code), out) == (True, "")
    assert "needs the joint model" in err


@SEEDS
def test_slow_sensors_give_pairs_from_one_sample_and_directions_from_skewness(seed, no_search):
    """Bursts spread at once, and each sensor smooths them in its own way."""
    rng = np.random.default_rng(seed)
    links = 0.6 * np.eye(5, k=-1) * (np.arange(5) != 3)[:, None]
    activity = rng.gamma(0.3, size=(SAMPLES, 5)) @ np.linalg.inv(np.eye(5) - links).T
    y = np.column_stack(
        [lfilter([1], [1, -pole], own) for pole, own in zip(rng.uniform(0.5, 0.7, 5), activity.T, strict=True)]
    )
    network, _ = with_warnings(inferred, y + 0.2 * rng.standard_normal(y.shape), rng.standard_normal((SAMPLES, 1)))
    assert "Pairs come from partial correlations" in network.summary()
    np.testing.assert_array_equal(network.pair_probability > 0.95, links + links.T > 0)
    assert found(network) <= TRUE
    assert (network.probability > network.probability.T)[links > 0].all()
    assert len(found(network)) + len(undirected(network)) == 3


@SEEDS
def test_switches_that_follow_one_schedule_give_few_links_and_say_why(seed, no_search):
    rng = np.random.default_rng(seed)
    schedule = np.cumsum(rng.random(SAMPLES) < 0.03)
    levels = rng.standard_normal((schedule[-1] + 1, 1)) + 0.7 * rng.standard_normal((schedule[-1] + 1, 5)) > 0
    y = np.column_stack([np.roll(levels[schedule, node], rng.integers(3)) for node in range(5)]).astype(float)
    network, said = with_warnings(inferred, y, rng.standard_normal((SAMPLES, 1)))
    assert "seldom change" in network.summary()
    assert said
    assert len(found(network)) <= 5


@SEEDS
def test_a_switch_that_follows_two_others_after_a_while_is_linked_to_them(seed, no_search):
    rng, y = np.random.default_rng(seed), np.zeros((2 * SAMPLES, 5), bool)
    for now in range(1, len(y)):
        before, chance = y[now - 1], np.full(5, 0.02)
        chance[2] = 0.3 * (before[2] != (before[0] ^ before[1]))  # neither parent alone tells anything
        chance[4] = 0.1 * (before[4] != before[3])
        y[now] = before ^ (rng.random(5) < chance)
    network, _ = with_warnings(inferred, y.astype(float), rng.standard_normal((len(y), 1)))
    assert "chance of switching" in network.summary()
    assert found(network) == {("y0", "y2"), ("y1", "y2"), ("y3", "y4")}


def test_the_odds_of_switches_are_those_of_all_sets_of_parents():
    rng, prior = np.random.default_rng(0), np.array([0, -1.0, -2.0, np.inf, -np.inf, -0.5])
    states = rng.random((60, 6)) < 0.5
    switched = rng.random(60) < np.where(states[:, 1], 0.7, 0.2)

    def probability(parents):
        """Row by row, by Krichevsky and Trofimov's rule."""
        seen, total = defaultdict(lambda: np.full(2, 0.5)), np.exp(prior[list(parents)].sum())
        for state, outcome in zip(states, switched.astype(int), strict=True):
            own = seen[tuple(state[[0, 3, *parents]])]
            total *= own[outcome] / own.sum()
            own[outcome] += 1
        return total

    weights = {own: probability(own) for size in range(4) for own in combinations([1, 2, 5], size)}
    expected = [sum(weights[own] for own in weights if source in own) / sum(weights.values()) for source in (1, 2, 5)]
    log_odds = switching_log_odds(0, states, np.array([switched, ~switched]), prior, 1.0)
    np.testing.assert_allclose(expit(log_odds), [0, *expected[:2], 1, 0, expected[2]])


@SEEDS
def test_mild_sensor_noise_starts_the_joint_search(seed):
    y, u, _ = simulated("clean", seed)
    noise = 0.6 * np.random.default_rng(seed + 10).standard_normal(y.shape)
    assert is_joint(inferred(y + noise, u))


@slow
def test_many_noisy_nodes_with_a_cause_of_all_get_the_joint_model():
    nodes, rng = 32, np.random.default_rng(0)
    true = {(node + 1, node): {node % 3: 0.6 * rng.choice([-1, 1])} for node in range(nodes - 1) if node % 4 != 3}
    links = true | {(node, node): {1: rng.uniform(0.3, 0.7)} for node in range(nodes)} | {(nodes, nodes): {1: 0.7}}
    links |= {(node, nodes): {int(rng.integers(3)): rng.choice([-0.7, 0.7])} for node in range(nodes)}
    y = sampled(system_of(links, np.outer([1, 0.5, 0], np.ones(nodes)), inputs=0, causes=1), 1500, 0)[0]
    network = inferred(y)
    reported = set(map(tuple, np.argwhere(network.adjacency).tolist()))
    assert is_joint(network)
    assert reported <= true.keys()
    assert len(reported) >= 0.9 * len(true)
    assert [len(own) for own in reached(network)] == [nodes]


@slow
def test_a_cause_of_all_nodes_is_taken_out_of_a_network_too_large_for_the_joint_model(no_search):
    for seed in range(2):
        (y, links), rng = wide(seed, 125, 800), np.random.default_rng(seed + 10)
        cause = lfilter([1], [1, -0.8], rng.standard_normal(800))
        y += np.column_stack([rng.uniform(0.5, 1) * np.roll(cause, rng.integers(2)) for _ in range(125)])
        network, _ = with_warnings(infer, y, lags=4, processes=1)
        assert "Taken out of the data: hidden causes of most nodes" in network.summary()
        assert "at most 120 nodes" in network.summary()
        right = np.sum(network.adjacency & links)
        assert right > 0.95 * network.adjacency.sum()
        assert right > 0.85 * links.sum()


@slow
@pytest.mark.parametrize(
    "loss", [("has_terms", False), ("predictive_score", lambda *_: -np.inf)], ids=["none", "worse"]
)
def test_a_correlated_pair_that_the_joint_model_does_not_bear_out_leaves_the_other_nodes_alone(loss, monkeypatch):
    y, u, _ = simulated("clean", 0, samples=300)
    y[:, 4] += 0.6 * (y[:, 2] - 0.6 * np.roll(y[:, 2], 1) + 0.5 * np.roll(y[:, 1], 2))  # the noise of y2
    monkeypatch.setattr(JointCandidate, *loss)
    monkeypatch.setattr(on_grid, "_recursive", lambda *_: None)  # which would explain the pair
    (beat_joint_model, _), (unsearched, _) = (with_warnings(inferred, y, u, **terms) for terms in ({}, UNCORRELATED))
    assert beat_joint_model.diagnostics().uncorrelated.tolist() == [True, True, False, True, False]
    assert (beat_joint_model._posterior.averaged, unsearched._posterior.averaged) == (False, True)
    assert [bool(own._posterior.operating_point.terms) for own in (beat_joint_model, unsearched)] == [False, True]
    assert beat_joint_model._posterior.tempered
    assert beat_joint_model.log_odds[1, 0] > 2 * unsearched.log_odds[1, 0]


def test_a_false_hint_of_sensor_noise_does_not_open_the_same_sample_model(monkeypatch):
    monkeypatch.setattr(on_grid, "hints_at_sensor_noise", lambda _: True)
    monkeypatch.setattr(SameSample, "suffices", True)
    network = inferred(*simulated("clean", 0)[:2])
    assert "No evidence for hidden causes" in network.summary()
    assert found(network) == TRUE
