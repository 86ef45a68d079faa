"""Import every module and every optional package, and infer and draw one small network."""

import importlib
import tempfile
from pathlib import Path

import jaxvbnet

package = Path(jaxvbnet.__file__).parent
modules = [".".join(path.relative_to(package.parent).with_suffix("").parts) for path in package.rglob("[!_]*.py")]
for name in [*modules, "control", "h5py", "loky", "matplotlib.pyplot", "networkx", "numpyro", "pyarrow", "xlrd"]:
    importlib.import_module(name)
y, u = jaxvbnet.simulation.ring_network(4, 1).simulate(200)
network = jaxvbnet.infer(y, u, lags=4)
print(network.links())
jaxvbnet.plots.graph(network, positions={node: (place, place % 2) for place, node in enumerate(network.nodes)})
with tempfile.TemporaryDirectory() as folder:
    jaxvbnet.plots.report(network, Path(folder) / "report.html", y, u)
