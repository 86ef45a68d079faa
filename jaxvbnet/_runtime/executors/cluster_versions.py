"""Every process of a cluster must run the caller's code, or their results would be mixed unnoticed."""

from distributed import Client

import jaxvbnet
from jaxvbnet._errors import InputError
from jaxvbnet._runtime.source import source_digest

Version = tuple[str, str]  # the release, and a digest of the source


def own_version() -> Version:
    return jaxvbnet.__version__, source_digest()


def check_cluster(client: Client) -> None:
    def installed() -> tuple[str, str] | None:
        """A local function travels as code, so it runs where the library is missing or older."""
        from importlib import import_module

        try:
            release = import_module("jaxvbnet").__version__
        except ImportError:
            return None
        try:
            return release, import_module("jaxvbnet._runtime.source").source_digest()
        except ImportError:
            return release, ""

    on_scheduler = client.run_on_scheduler(installed)
    for address, found in client.run(installed, on_error="ignore").items():  # a dying worker does not count
        check_version(f"the worker {address}", found, own_version())
    check_version("the scheduler", on_scheduler, own_version())


def check_version(holder: str, found: Version | None, wanted: Version) -> None:
    if found is None:
        fault = "cannot import jaxvbnet"
    elif found[0] != wanted[0]:
        fault = f"has jaxvbnet {found[0]}, and the caller has {wanted[0]}"
    elif found[1] != wanted[1]:
        fault = f"has jaxvbnet {found[0]} from other source code than the caller"
    else:
        return
    raise InputError(f"{holder} {fault}; install the same version on every machine, and restart the cluster")
