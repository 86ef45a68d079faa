"""The progress bar, and the note that a run has resumed."""

import os
import sys

from tqdm import tqdm


def progress_bar(total: int, unit: str, shown: bool, done: int = 0) -> tqdm:
    """It appears only on a terminal, and only for long work."""
    hidden = None if shown else True
    return tqdm(
        total=total, initial=done, unit=unit, file=sys.stderr, disable=hidden, leave=False, delay=0.5, miniters=0
    )


def say_resumed(path: str | os.PathLike[str], finished: int, unit: str, shown: bool) -> None:
    """Also where there is no terminal, so that the log of a batch job has it."""
    if finished and shown and sys.stderr is not None:
        held = f"{finished:,} finished {unit}{'s' * (finished > 1)}"
        tqdm.write(f"jaxvbnet: resumed from {os.fspath(path)}, with {held}", file=sys.stderr)
