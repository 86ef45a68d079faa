import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.mark.parametrize("page", ["README.md", "docs/kernels.md"])
def test_example_finds_links(page):
    (code,), names = (
        re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL),
        {"__name__": "page"},
    )
    exec(code, names)
    assert names["network"].adjacency.any()
    assert names["network"].converged
