"""How often the 90% bands of effects through the whole network, and of forecasts, hold the exact values."""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from support.common import markdown, markdown_row, positive

import jaxvbnet

KINDS = {"lagged": {}, "fast": {"fast_links": True}, "sensor": {"sensor_noise": True}, "hidden": {"hidden_causes": 1}}
BANDS = ["Response", "Shares", "PDC", "DTF", "Gain", "Time constant", "What-if change", "Contributions", "Backtest"]
NODES, LINKS, LAGS, STEPS, FRESH, BURN_IN = 6, 7, 3, 8, 200, 200
INPUT, CAUSE = NODES, NODES + 1
NAMES = [*(f"y{node}" for node in range(NODES)), "u0", "hidden0"]
BAND = np.linspace(0.05, 0.15, 101)
SENSOR_SD = 0.6

Hits = Iterator[tuple[str, np.ndarray]]


@dataclass
class System:
    """`x(t) = Σ by_lag[k] x(t − k) + e(t)` with noises of variance one: the nodes, an input and a hidden cause."""

    by_lag: np.ndarray
    sensor_sd: float

    @classmethod
    def drawn(cls, kind: str, rng: np.random.Generator) -> "System":
        while True:
            by_lag = np.zeros((LAGS + 1, NODES + 2, NODES + 2))
            by_lag[1] = np.diag([*rng.uniform(0.3, 0.8, NODES), 0, rng.uniform(0.5, 0.9)])
            pairs = [*rng.permutation(np.argwhere(~np.eye(NODES, dtype=bool)))[:LINKS], (0, INPUT)]
            pairs += [(node, CAUSE) for node in rng.permutation(NODES)[: 3 * (kind == "hidden")]]
            for target, source in pairs:
                lag = 0 if kind == "fast" and source < target else rng.integers(1, LAGS + 1)
                by_lag[lag * (source != CAUSE), target, source] = rng.choice([-1, 1]) * rng.uniform(0.3, 0.7)
            system = cls(by_lag, SENSOR_SD * (kind == "sensor"))
            if np.abs(system.impulses(100)[-10:]).max() < 1e-3:
                return system

    def run(self, past: np.ndarray, noise: np.ndarray, held: tuple[int, float] | None = None) -> np.ndarray:
        path, within = list(past[-LAGS:]), np.eye(NODES + 2) - self.by_lag[0]
        for shock in noise:
            drive = shock + sum(self.by_lag[lag] @ path[-lag] for lag in range(1, LAGS + 1))
            if held:
                within[held[0]], drive[held[0]] = np.eye(NODES + 2)[held[0]], held[1]
            path.append(np.linalg.solve(within, drive))
        return np.array(path[LAGS:])

    def impulses(self, samples: int) -> np.ndarray:
        """As [lag, target, source]."""
        return self.run(np.zeros((LAGS, NODES + 2, NODES + 2)), np.eye(samples, 1)[:, :, None] * np.eye(NODES + 2))

    def band_mean(self, measure: str) -> np.ndarray:
        waves = np.exp(-2j * np.pi * np.outer(BAND, np.arange(LAGS + 1)))
        matrices = np.eye(NODES) - np.tensordot(waves, self.by_lag[:, :NODES, :NODES], 1)
        sizes = np.abs(matrices if measure == "pdc" else np.linalg.inv(matrices))
        sizes /= np.linalg.norm(sizes, axis=1 if measure == "pdc" else 2, keepdims=True)
        return np.trapezoid(sizes, BAND, axis=0) / np.ptp(BAND)


def within(lower: object, true: np.ndarray, upper: object) -> np.ndarray:
    """Where the exact value is not zero. An effect that the fit lacks has the band [0, 0], and counts as a miss."""
    return ((np.asarray(lower) <= true) & (true <= np.asarray(upper)))[np.abs(true) > 1e-9]


def of_dynamics(network: jaxvbnet.Network, system: System) -> Hits:
    impulses = system.impulses(STEPS)[:, :NODES]
    for target, source in np.argwhere(np.abs(impulses[:, :, :CAUSE]).max(axis=0) > 1e-9):
        table = network.total_response(NAMES[source], NAMES[target], samples=STEPS)[int(source == target) :]
        yield "Response", within(table.lower, impulses[int(source == target) :, target, source], table.upper)

    parts = np.column_stack([np.delete(np.sum(impulses**2, axis=0), INPUT, 1), np.full(NODES, system.sensor_sd**2)])
    shares, table = parts / parts.sum(axis=1, keepdims=True), network.variance_shares(STEPS, level=0.9)
    ends = (
        table[end].reindex(columns=[*NAMES[:NODES], "hidden0", "sensor_noise"], fill_value=0)
        for end in ("lower", "upper")
    )
    yield "Shares", within(next(ends), shares * (shares < 1), next(ends))

    for measure in ("pdc", "dtf"):
        table = network.band_connectivity(BAND[0], BAND[-1], measure=measure).set_index(["target", "source"])
        table = table.reindex([(target, source) for target in network.nodes for source in network.nodes], fill_value=0)
        yield (
            measure.upper(),
            within(table.lower, (system.band_mean(measure) * (1 - np.eye(NODES))).ravel(), table.upper),
        )

    gains, fitted = system.by_lag.sum(axis=0), network.dynamics().dropna()
    for source, target in zip(fitted.source.map(NAMES.index), fitted.target.map(NAMES.index), strict=True):
        if gains[target, source]:
            table, pole = (
                network.low_order_model(NAMES[source], NAMES[target], poles=1, zeros=0).parameters,
                gains[target, target],
            )
            for name, row, true in [
                ("Gain", "gain", gains[target, source] / (1 - pole)),
                ("Time constant", "time constant 1", -1 / np.log(pole)),
            ]:
                yield name, within(table.lower[[row]], np.array([true]), table.upper[[row]])


def on_data(network: jaxvbnet.Network, system: System, x: np.ndarray, noise: np.ndarray, y: np.ndarray) -> Hits:
    """The last `FRESH` samples are new to the network."""
    u, busiest = x[:, [INPUT]], int(np.count_nonzero(system.by_lag[:, :NODES, :NODES], axis=(0, 1)).argmax())
    held, inputs = (busiest, 2 * x[:, busiest].std()), noise[-STEPS:] * (np.arange(NODES + 2) == INPUT)
    change = (system.run(x[:-STEPS], inputs, held) - system.run(x[:-STEPS], inputs))[:, :NODES]
    table = network.what_if(y[:-STEPS], u[:-STEPS], future_u=u[-STEPS:], hold={NAMES[busiest]: held[1]})
    yield "What-if change", within(table["change_lower"], change, table["change_upper"])

    disturbances = noise[-FRESH:] - u[:-FRESH].mean() * (np.arange(NODES + 2) == INPUT)
    parts = system.run(np.zeros((LAGS, NODES + 2, NODES + 2)), disturbances[:, None] * np.eye(NODES + 2))
    for node in range(0, NODES, 2):
        table = network.contributions(NAMES[node], y, u, start=len(y) - FRESH // 2)[::10]
        lower, upper = (table[end].reindex(columns=NAMES, fill_value=0) for end in ("lower", "upper"))
        yield "Contributions", within(lower, parts[FRESH // 2 :: 10, node], upper)
    yield "Backtest", network.backtest(y, u, steps=4, origins=20).coverage.to_numpy()


def has_structure(network: jaxvbnet.Network, system: System) -> bool:
    """Whether the fit has every true link and term, on which its bands are conditional."""
    fitted = network.coefficients().any(axis=2) | (network.instantaneous_coefficients() != 0)
    reached = set(map(NAMES.index, network.hidden_causes(all_pairs=True).dropna().node))
    return bool(
        fitted[system.by_lag[:, :NODES, :NODES].any(axis=0)].all()
        and network.instantaneous_coefficients()[system.by_lag[0, :NODES, :NODES] != 0].all()
        and reached >= set(np.flatnonzero(system.by_lag[0, :NODES, CAUSE]))
        and (network.added_noise().kind == "sensor_noise").any() >= (system.sensor_sd > 0)
    )


def trial(kind: str, samples: int, stated: bool, seed: int) -> tuple[bool, list[tuple[str, np.ndarray]]]:
    rng = np.random.default_rng(seed)
    system, noise = System.drawn(kind, rng), rng.standard_normal((BURN_IN + samples + FRESH, NODES + 2))
    x = system.run(np.zeros((LAGS, NODES + 2)), noise)[BURN_IN:]
    y = x[:, :NODES] + system.sensor_sd * rng.standard_normal((len(x), NODES))
    model = jaxvbnet.Model(**KINDS[kind]) if stated else None
    network = jaxvbnet.infer(y[:samples], x[:samples, [INPUT]], model=model, progress=False)
    return has_structure(network, system), [
        *of_dynamics(network, system),
        *on_data(network, system, x, noise[BURN_IN:], y),
    ]


def row(name: str, trials: list[list[tuple[str, np.ndarray]]]) -> str:
    pooled = [[hit for hits in trials for name, values in hits if name == band for hit in values] for band in BANDS]
    return markdown_row([name, len(trials), *(f"{100 * np.mean(hits):.0f}" if hits else "" for hits in pooled)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--stated", action="store_true", help="tell infer which term the system has")
    parser.add_argument("--trials", type=positive, default=20)
    parser.add_argument("--samples", type=positive, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(markdown(["System", "Trials", *BANDS], []))
    for kind in arguments.kinds:
        seeds = range(arguments.first_seed, arguments.first_seed + arguments.trials)
        trials = [trial(kind, arguments.samples, arguments.stated, seed) for seed in seeds]
        print(row(kind, [hits for _, hits in trials]), flush=True)
        if 0 < len(found := [hits for right, hits in trials if right]) < len(trials):
            print(row(f"{kind}, structure found", found), flush=True)


if __name__ == "__main__":
    main()
