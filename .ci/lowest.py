"""Import every module and every optional package, and infer one small network."""

import importlib
from pathlib import Path

import jaxvbnet

package = Path(jaxvbnet.__file__).parent
modules = [".".join(path.relative_to(package.parent).with_suffix("").parts) for path in package.rglob("[!_]*.py")]
for name in [*modules, "control", "h5py", "loky", "matplotlib.pyplot", "networkx", "numpyro", "pyarrow", "xlrd"]:
    importlib.import_module(name)
print(jaxvbnet.infer(*jaxvbnet.simulation.ring_network(4, 1).simulate(200), lags=4).links())
