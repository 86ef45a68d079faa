"""Control groups, on mock files, and `ulimit`."""

import math
import os
import re
import subprocess
import sys

import numpy as np
import pytest

from jaxvbnet import InputError, infer
from jaxvbnet._runtime import machine
from jaxvbnet._runtime.host import cgroups
from jaxvbnet._selection.memory import Estimate

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these limits are Linux's")

V2 = [("/", "", "cgroup2", "rw,nsdelegate")]
V1 = [("/", "memory", "cgroup", "rw,memory"), ("/", "cpu,cpuacct", "cgroup", "rw,cpu,cpuacct")]
NO_LIMIT = 9223372036854771712

# The process's groups, the mounts, the files under them, and the bytes and cores that these allow.
LAYOUTS = {
    "version 2, limited above the process": (
        "0::/slurm/job/step",
        V2,
        {
            "slurm/memory.max": 9000,
            "slurm/cpu.max": "150000 100000",
            "slurm/job/memory.max": 4000,
            "slurm/job/cpu.max": "400000 100000",
            "slurm/job/step/memory.max": "max",
            "slurm/job/step/cpu.max": "max 100000",
            "slurm/other/memory.max": 1,
        },
        (4000, 1.5),
    ),
    "version 2, in a container": ("0::/", V2, {"memory.max": 5000, "cpu.max": "50000 100000"}, (5000, 0.5)),
    "version 1, beside an empty version 2": (
        "5:cpuset:/other\n4:memory:/job/step\n2:cpu,cpuacct:/a:b/c\n0::/",
        [*V1, ("/", "unified", "cgroup2", "rw")],
        {
            "memory/job/memory.limit_in_bytes": 3000,
            "memory/job/step/memory.limit_in_bytes": NO_LIMIT,
            "cpu,cpuacct/a:b/cpu.cfs_quota_us": 150000,
            "cpu,cpuacct/a:b/cpu.cfs_period_us": 50000,
            "cpu,cpuacct/a:b/c/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/a:b/c/cpu.cfs_period_us": 100000,
        },
        (3000, 3),
    ),
    "version 1, in a container whose parent is limited": (
        "4:memory:/pod/box",
        [("/pod/box", "memory", "cgroup", "rw,memory")],
        {"memory/memory.limit_in_bytes": NO_LIMIT, "memory/memory.stat": "cache 5\nhierarchical_memory_limit 2000"},
        (2000, math.inf),
    ),
    "outside the mounted groups": ("0::/../other", V2, {"memory.max": 1}, (math.inf, math.inf)),
    "unreadable": ("0::/\nnonsense", V2, {"memory.max": "", "cpu.max": "5 0"}, (math.inf, math.inf)),
    "none": ("", [], {}, (math.inf, math.inf)),
}


@pytest.mark.parametrize(("groups", "mounts", "files", "limits"), LAYOUTS.values(), ids=LAYOUTS)
def test_the_tightest_limit_of_the_nested_groups_counts(groups, mounts, files, limits, tmp_path):
    top = tmp_path / "control groups"
    for name, content in files.items():
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_text(f"{content}\n")
    lines = ["22 1 8:1 / / rw - ext4 /dev/sda1 rw"]
    for root, folder, kind, options in mounts:
        escaped = str(top / folder).replace(" ", r"\040")
        lines.append(f"30 22 0:26 {root} {escaped} rw shared:4 - {kind} cgroup {options}")
    (tmp_path / "mountinfo").write_text("\n".join(lines) + "\n")
    (tmp_path / "cgroup").write_text(groups + "\n")
    assert (cgroups.memory_limit(tmp_path), cgroups.cpu_quota(tmp_path)) == limits


def test_the_limits_of_a_group_reach_the_cores_and_the_memory_check(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    for quota, cores in [(0.2, 1), (1.5, 2), (4, 4), (100, 64), (math.inf, 64)]:
        monkeypatch.setattr(cgroups, "cpu_quota", lambda quota=quota: quota)
        assert machine.cores() == cores
    monkeypatch.setattr(cgroups, "memory_limit", lambda: 0.3e9)
    with pytest.raises(InputError, match=r"this machine has 0\.3"):
        infer(np.random.default_rng(0).random((50, 2)))


def test_ulimit_holds_for_each_process_and_not_for_their_sum(monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 64e9)
    monkeypatch.setattr(machine, "process_memory", lambda: (2e9, "ulimit -v"))
    Estimate(1000, 500, 500, 20, 1, screened=True).check(math.inf, None, processes=16)
    with pytest.raises(InputError, match=r"`ulimit -v` leaves 2\.0; .* fewer lags, or screening"):
        Estimate(1000, 500, 500, 20, 1, screened=False).check(math.inf, None)


LIMITED = """
import re, resource, sys
import numpy as np
from jaxvbnet import InputError, infer

def attempt(limit, shape, **options):
    resource.setrlimit(getattr(resource, sys.argv[1]), (int(limit), resource.RLIM_INFINITY))
    try:
        infer(np.random.default_rng(0).standard_normal(shape), **options)
    except InputError as error:
        print(error)
        return str(error)

advice = float(re.search(r"at least ([0-9.]+) GB", attempt(1.5e9, (200, 2)))[1])
attempt(1.6e9 + 1e9 * advice, (400, 200), screen=False, lags=20)
assert sys.argv[2] == "refusals" or not attempt(1.6e9 + 1e9 * advice, (200, 2))
"""


@pytest.mark.parametrize(
    ("kind", "command", "extent"),
    [
        ("RLIMIT_AS", "ulimit -v", "refusals"),
        pytest.param("RLIMIT_AS", "ulimit -v", "and a run", marks=pytest.mark.slow),
        pytest.param("RLIMIT_DATA", "ulimit -d", "and a run", marks=pytest.mark.slow),
    ],
)
def test_work_beyond_ulimit_is_refused_and_the_advice_is_enough(kind, command, extent):
    said = subprocess.check_output([sys.executable, "-c", LIMITED, kind, extent], text=True, timeout=300)
    assert re.fullmatch(f"`{command}` is too low for JAX.*\n200 nodes .* `{command}` leaves.*\n", said)


def test_the_memory_is_known_without_sysconf_as_on_windows(monkeypatch):
    known = machine.memory()
    monkeypatch.delattr("os.sysconf", raising=False)
    assert machine.memory() == known < float("inf")
