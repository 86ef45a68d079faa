"""The progress bar."""

import sys

from tqdm import tqdm


def progress_bar(total: int, unit: str, shown: bool, done: int = 0) -> tqdm:
    """It appears only on a terminal, and only for long work."""
    hidden = None if shown else True
    return tqdm(
        total=total, initial=done, unit=unit, file=sys.stderr, disable=hidden, leave=False, delay=0.5, miniters=0
    )
