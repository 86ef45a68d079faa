"""Write the API reference from the docstrings: `python docs/reference/generate.py`."""

import argparse
import dataclasses
import enum
import inspect
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType

import jaxvbnet

PAGE = Path(__file__).with_name("api.md")
FIRST = "infer", "Model", "Network", "read", "load", "stability"
TABLES = {"Args": "Argument", "Attributes": "Attribute", "Raises": "Raises", "Warns": "Warns"}
INTRODUCTION = """# API reference

<!-- Written by generate.py from the docstrings. Edit those, and run it again. -->

This page lists every public name. For an introduction, read [Getting started](../guide.md)."""


def page() -> str:
    names = sorted(jaxvbnet.__all__, key=lambda name: FIRST.index(name) if name in FIRST else len(FIRST))
    names.sort(key=lambda name: isinstance(getattr(jaxvbnet, name), ModuleType))
    contents = " · ".join(f"[`{name}`](#{name.lower()})" for name in names)
    parts = [part for name in names for part in entry(name, getattr(jaxvbnet, name), level=2)]
    return "\n\n".join([INTRODUCTION, contents, *parts]) + "\n"


def entry(name: str, value: object, level: int) -> Iterator[str]:
    """The heading, the call and the docstring; then the same for each member."""
    yield f"{'#' * level} `{name}`"
    never_called = value is jaxvbnet.Network or is_exception(value) or isinstance(value, enum.EnumType)
    if callable(value) and not never_called and not inspect.isabstract(value):
        yield f"```text\n{call(name, value)}\n```"
    yield from prose(inspect.getdoc(value) or "")
    for own, member in members(value):
        yield from entry(f"{name}.{own}", member, level + 1)


def is_exception(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Exception)


def members(value: object) -> list[tuple[str, object]]:
    """A subclass does not repeat the methods that it overrides."""
    if isinstance(value, ModuleType):
        return [(name, getattr(value, name)) for name in value.__all__]
    if not isinstance(value, type):
        return []
    fields = {field.name for field in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else set()
    own = [name for name in vars(value) if name[0] != "_" and name not in fields and not hasattr(value.__base__, name)]
    found = [(name, getattr(value, name)) for name in own]
    return [(name, member) for name, member in found if callable(member) or inspect.isdatadescriptor(member)]


def call(name: str, function: Callable[..., object]) -> str:
    """Without annotations. A method of `Network` wraps a function whose first parameter stands for `self`."""
    parameters = list(inspect.signature(function).parameters.values())
    if name.startswith("Network.") or (parameters and parameters[0].name == "self"):
        parameters = parameters[1:]
    plain = inspect.Signature([own.replace(annotation=own.empty) for own in parameters])
    lines = [""]
    for part in re.split("(?<=,) ", f"{name}{plain}"):
        if len(lines[-1] + part) > 100:
            lines.append("    ")
        lines[-1] += f"{part} "
    return "\n".join(line.rstrip() for line in lines)


def prose(docstring: str) -> Iterator[str]:
    """Paragraphs stay as they are, and the sections of a Google-style docstring become tables."""
    for paragraph in filter(None, docstring.split("\n\n")):
        title, _, body = paragraph.partition(":\n")
        if title in TABLES:
            items = (" ".join(item.split()).split(": ", 1) for item in re.split(r"\n(?=    \S)", body))
            rows = [f"| `{name}` | {text.replace('|', '&#124;')} |" for name, text in items]
            yield "\n".join([f"| {TABLES[title]} | Meaning |", "|---|---|", *rows])
        elif title == "Returns":
            yield f"**Returns:** {' '.join(body.split())}"
        else:
            yield paragraph


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=PAGE, help="the file to write (default: api.md beside this one)")
    parser.parse_args().out.write_text(page(), "utf-8")
