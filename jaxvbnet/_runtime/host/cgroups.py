"""The limits of Linux control groups, versions 1 and 2, as containers, systemd and SLURM set them.

A group is bound by the limits of all groups above it, so the tightest counts.
"""

import math
import re
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


@cache
def memory_limit(process: Path = _PROCESS) -> float:
    """In bytes."""
    limits = [math.inf]
    for group in _groups(process, "memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
        # In version 1, this includes the groups that a container cannot see.
        limits += map(int, re.findall(r"^hierarchical_memory_limit (\d+)", _text(group / "memory.stat"), re.MULTILINE))
    return min(limits)


@cache
def cpu_quota(process: Path = _PROCESS) -> float:
    """In cores."""
    quotas = [math.inf]
    for group in _groups(process, "cpu"):
        match _numbers(group / "cpu.max", group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"):
            case [quota, period] if period:
                quotas.append(quota / period)
    return min(quotas)


@cache
def _groups(process: Path, controller: str) -> list[Path]:
    """The folders of the process's groups and of their ancestors, as far as they are mounted."""
    groups = {}  # by the type of file system
    for controllers, path in re.findall(r"^\d+:([^:\n]*):(.*)$", _text(process / "cgroup"), re.MULTILINE):
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    folders = []
    mounts = re.findall(r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$", _text(process / "mountinfo"), re.M)
    for root, mounted_at, kind, options in mounts:
        if kind in groups and (kind == "cgroup2" or controller in options.split(",")):
            with suppress(ValueError):  # the mount shows another part of the tree
                inner = groups[kind].relative_to(_unescaped(root))
                if ".." not in inner.parts:
                    folders += [Path(_unescaped(mounted_at), group) for group in (inner, *inner.parents)]
    return folders


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _numbers(*paths: Path) -> list[int]:
    """Without "max" and -1, which mean no limit."""
    return [int(word) for path in paths for word in _text(path).split() if word.isdecimal()]


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""
