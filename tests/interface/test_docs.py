"""The manual: its links and names, and with `-m examples` its examples and the notebooks."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxvbnet

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
REFERENCE = ROOT / "docs" / "reference" / "api.md"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def commands(page):
    lines = [line.removeprefix(".venv/bin/") for block in blocks(page, "sh") for line in block.splitlines()]
    return [line for line in lines if line.startswith("jaxvbnet ") and "--scheduler" not in line]


@pytest.fixture
def run(tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}

    def run(command):
        done = subprocess.run(command, shell=True, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert not re.search("InferenceWarning|jaxvbnet: warning", done.stderr), done.stderr

    return run


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"]({page.relative_to(ROOT).as_posix()})" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_a_page_names_exist(page):
    named = re.findall(r"(?<![\w/])(?:scripts/|tests/|docs/|_)[\w/]+\.py", page.read_text("utf-8"))
    assert [name for name in named if not (ROOT / name).exists() and not (ROOT / "jaxvbnet" / name).exists()] == []


def test_the_reference_is_not_stale(tmp_path):
    """In a process of its own, because the tests' checks of array shapes wrap some public classes."""
    subprocess.run([sys.executable, REFERENCE.with_name("generate.py"), "--out", tmp_path / "api.md"], check=True)
    fresh = (tmp_path / "api.md").read_text("utf-8")
    assert fresh == REFERENCE.read_text("utf-8"), "run: python docs/reference/generate.py"


def test_the_reference_has_every_public_name():
    names = [*jaxvbnet.__all__, *(f"Network.{name}" for name in dir(jaxvbnet.Network) if not name.startswith("_"))]
    for module in ("elbo", "functional", "kernels", "mcmc", "plots", "simulation"):
        names += [f"{module}.{name}" for name in getattr(jaxvbnet, module).__all__]
    assert set(names) <= set(re.findall(r"^#+ `(.*)`$", REFERENCE.read_text("utf-8"), re.MULTILINE))


def test_the_reference_shows_calls_as_a_user_makes_them():
    calls = "".join(blocks(REFERENCE, "text"))
    assert "Network.impulse_response(source, target, *, " in calls
    assert not re.search(r"Network\(|Network\.\w+\(posterior|[( ](self\b|_\w)", calls)


@pytest.mark.examples
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, run, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    run("python example.py")


@pytest.mark.examples
@pytest.mark.parametrize("page", list(filter(commands, PAGES)), ids=lambda page: page.name)
def test_commands_run(page, run, tmp_path):
    for seed, name in enumerate(["recording", "run1", "run2", "genes"]):
        values = np.random.default_rng(seed).standard_normal((300, 4))
        values[1:, 0] += values[:-1, 2]
        values[1:, 1] += values[:-1, 0]
        pd.DataFrame(values, columns=["level", "flow", "pump", "valve"]).to_csv(tmp_path / f"{name}.csv", index=False)
    for command in commands(page):
        run(command)


@pytest.mark.examples
@pytest.mark.parametrize("notebook", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run(notebook, run):
    assert '"output_type"' not in notebook.read_text("utf-8")
    run(f'jupyter execute --timeout=600 "{notebook}"')
