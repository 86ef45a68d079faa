"""What stands above and below a table: titles, a logger's preamble, totals and footnotes."""

import re
from collections import Counter
from itertools import islice

from jaxvbnet._data.readers.cells import STATES, is_missing, is_number, is_value, is_word
from jaxvbnet._data.readers.tidying.totals import summary_label
from jaxvbnet._data.timeline import is_time_name

_NOT_A_UNIT = re.compile(r"[-+]?(nan|inf|infinity)|n/a|null|[#=].+", re.IGNORECASE)
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)|%|//|/\*|[!*;]")
_LONGEST_PREAMBLE = 2000  # lines

Row = tuple[int, list[str]]  # a line's number and its cells; none for a blank line


def usual_width(rows: list[Row]) -> int:
    """How many cells most rows fill, judged in the middle, away from either margin."""
    filled = [cells for _, cells in rows if cells]
    data = list(islice((place for place, cells in enumerate(filled[:_LONGEST_PREAMBLE]) if is_value(_first(cells))), 4))
    filled = filled[max(data[0] - 1, 0) :] if len(data) == 4 else filled
    widths = Counter(sum(map(bool, cells)) for cells in filled[max(len(filled) // 2 - 100, 0) :][:200])
    return widths.most_common(1)[0][0] if widths else 0


def after_titles(rows: list[Row], width: int) -> int:
    return next((place for place, (_, cells) in enumerate(rows) if not _is_title(cells, width)), len(rows))


def after_preamble(rows: list[Row], width: int) -> int:
    """Where the header stands, if lines such as "Sample rate,100" precede it. They never begin as the data do."""
    last = [cells for _, cells in rows[-40:] if cells]
    labelled = 2 * sum(not is_value(_first(cells)) for cells in last) > len(last)

    def is_data(cells: list[str]) -> bool:
        if not cells or len(cells) < width or _COMMENT.match(cells[0]):
            return False
        if labelled:
            return sum(map(bool, cells)) >= max(width - 1, 3) and any(map(is_value, cells))
        return is_value(_first(cells)) or is_missing(_first(cells))

    def is_header(cells: list[str]) -> bool:
        return len(cells) >= width and not _is_title(cells, width) and not any(map(is_number, cells))

    data = next((place for place, (_, cells) in enumerate(rows[:_LONGEST_PREAMBLE]) if is_data(cells)), 0)
    above = [place for place in range(data) if rows[place][1]]
    if not above:
        return 0
    heads = above[-1:]  # the lowest line, and those of which it may give the units
    for place in above[-2:-4:-1]:
        cells = rows[place][1]
        if (
            place + 1 == heads[-1]
            and is_header(cells)
            and is_units(rows[place + 1][1])
            and not _COMMENT.match(cells[0])
        ):
            heads.append(place)
    if timed := [place for place in heads if any(is_time_name(cell.lstrip("#%")) for cell in rows[place][1])]:
        return timed[-1] if len(rows[timed[-1]][1]) >= width else 0
    if is_header(rows[head := heads[:2][-1]][1]):
        return head
    return data if all(_COMMENT.match(rows[place][1][0]) for place in above) else 0


def without_footer(rows: list[Row]) -> tuple[list[Row], list[str], int]:
    """The body without the summaries that end its blocks, their labels, and how many footnotes went with them."""
    width, kept, notes = usual_width(rows), list(rows), 0
    labels: list[str] = []
    at_end, at_break, seen = True, True, set[str]()
    for place in range(len(rows) - 1, 0, -1):
        line, cells = rows[place]
        if not cells:
            at_break, seen = True, set()
        elif at_break and (label := summary_label(cells)) and _is_rare(label, rows) and label not in seen:
            kept[place] = line, []
            labels.insert(0, label)
            seen.add(label)
        elif at_end and width > 1 and _is_footnote(cells, width):
            kept[place], notes = (line, []), notes + 1
        else:
            at_end = at_break = False
    if len(rows) > 1 and (label := summary_label(rows[0][1])) and _is_rare(label, rows):
        kept[0], labels = (rows[0][0], []), [label, *labels]
    return kept, list(dict.fromkeys(labels)), notes


def is_units(cells: list[str]) -> bool:
    """Whether the row under a header holds words, and nothing else."""
    texts = [cell for cell in cells if cell]
    are_words = all(not is_value(cell) and not is_missing(cell) and not _NOT_A_UNIT.fullmatch(cell) for cell in texts)
    if all(cell.lower() in STATES for cell in texts):
        return False
    return are_words and (len(texts) > 1 or (len(texts) == 1 and (not cells[0] or texts[0][0] in "[(")))


def _first(cells: list[str]) -> str:
    return next((cell for cell in cells if cell), "")


def _is_rare(label: str, rows: list[Row]) -> bool:
    """In a long table, "total" can be the name of a node. Then it begins rows within the blocks too."""
    places = [place for place, (_, cells) in enumerate(rows[:-1]) if cells and cells[0] == label and place]
    if len(places) > 1 + sum(not cells for _, cells in rows):
        return False
    following = (rows[place + 1][1] for place in places)
    return all(summary_label(cells) not in (None, label) or not any(map(is_value, cells)) for cells in following)


def _is_footnote(cells: list[str], width: int) -> bool:
    texts = [cell for cell in cells if cell]
    if is_value(texts[0]) or is_missing(texts[0]) or _NOT_A_UNIT.fullmatch(texts[0]):
        return bool(_COMMENT.match(texts[0]))
    is_prose = is_word(texts[0]) and not re.match(r"[-+]?\.?\d|[-+.]$", texts[0])
    return is_prose and not any(map(is_value, texts[1:])) and (2 * len(texts) <= width or " " in texts[0])


def _is_title(cells: list[str], width: int) -> bool:
    """Whether a leading line is blank, or text that fills under half of the table's width."""
    texts = [cell for cell in cells if cell]
    if not texts:
        return True
    row_names = len(cells) == width == 2 and not cells[0]  # the header over an unnamed index and one node
    return 2 * len(texts) <= width and not row_names and not any(map(is_number, texts))
