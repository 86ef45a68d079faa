"""The names of variables, such as `X2` or `runs{3}.y`: which belong together."""

import re

import numpy as np

from jaxvbnet._data.readers.contents import selected
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._data.timeline import is_time_name

Variables = dict[str, np.ndarray]

CELL = re.compile(r"\{\d+\}")


def chosen_variables(path: str, variables: Variables, layout: Layout) -> Variables:
    """The name of a cell array or a structure chooses all that it holds, and `runs.y` that field of each element."""
    members: dict[str, list[str]] = {}
    for name in variables:
        for spelling in dict.fromkeys([name, CELL.sub("", name)]):
            for end in [*(mark.start() for mark in re.finditer(r"[.{]", spelling)), None]:
                members.setdefault(spelling[:end], []).append(name)
    if layout.select is None:
        return variables
    known = sorted(members, key=lambda name: len(re.findall(r"[.{]", name)))
    return {name: variables[name] for key in selected(path, "variable", known, layout) for name in members[key]}


def companions(name: str, candidates: Variables) -> list[str]:
    """Those with the same numbers as `name`, or else with none; but not the fields of an unrelated structure."""
    near = [key for key in candidates if "." not in key or root(key) == root(name) or _is_about_data(key)]
    return [key for key in near if numbers_in_name(key) == numbers_in_name(name)] or [
        key for key in near if not numbers_in_name(key)
    ]


def _is_about_data(name: str) -> bool:
    return is_time_name(stem(name)) or re.search("name|label", stem(name), re.IGNORECASE) is not None


def unused(chosen: Variables, used: set[str]) -> list[str]:
    """A structure or a cell array of which nothing was used is named once."""
    roots = set(map(root, used))
    others = (name for name in chosen if name not in used)
    return list(dict.fromkeys(CELL.sub("", name) if root(name) in roots else root(name) for name in others))


def root(name: str) -> str:
    return re.split(r"[.{]", name)[0]


def stem(name: str) -> str:
    """The last name, without the number of a cell or of an experiment."""
    return re.sub(r"(_?\d+|(\{\d+\})+)$", "", name.rpartition(".")[2])


def family(name: str) -> str:
    return re.sub(r"\d+", "", CELL.sub("", name))


def numbers_in_name(name: str) -> list[str]:
    return re.findall(r"\d+", name)
