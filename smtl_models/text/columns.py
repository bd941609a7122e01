"""Tables as plain text that fits the terminal."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from smtl_models.text.escaping import printable
from smtl_models.text.wrapping import cells, filled, padded, screen_width

BETWEEN = "  "
LABEL_SHARE = 0.3  # of the width, which the labels may take even if that costs another block
SENTENCE_SHARE = 0.4  # of the width, which sentences need to stand beside the columns
NOTHING = "-"


def table_text(
    columns: Mapping[str, Sequence[str]], *, words: Collection[str] = (), groups: Sequence[str] | None = None
) -> str:
    """The first column labels the rows. Those in ``words`` are aligned to the left, and the others to the right.

    Columns that do not fit go on in a further block below, with the labels again. A label that is too long has a line
    to itself. ``groups`` gives each row a heading, which is shown where it changes.
    """
    (corner, labels), *rest = ((name, [printable(cell) for cell in column]) for name, column in columns.items())
    width, margin = screen_width(), "" if groups is None else BETWEEN
    labels = [margin + label for label in labels]
    sizes = {name: len(BETWEEN) + max(map(cells, [name, *column])) for name, column in rest}
    most = max(LABEL_SHARE * width, width - sum(sizes.values()))
    room = max(size for size in map(cells, [corner, *labels]) if size <= most)

    def line(label: str, row: Mapping[str, str]) -> list[str]:
        texts = (padded(cell, sizes[name] - len(BETWEEN), right=name not in words) for name, cell in row.items())
        if cells(label) <= room:
            return [BETWEEN.join([padded(label, room), *texts]).rstrip()]
        return [margin + part for part in filled([label.strip()], width - len(margin))] + line("", row)

    blocks, body = [], dict(rest)
    for names in _blocks(sizes, width - room):
        lines, heading = line(corner, {name: name for name in names}), None
        for index, label in enumerate(labels):
            if groups is not None and groups[index] != heading:
                heading = groups[index]
                lines += filled([printable(heading)], width)
            lines += line(label, {name: body[name][index] for name in names})
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks)


def described_rows(rows: Sequence[tuple[Sequence[str], Sequence[str]]]) -> str:
    """Aligned columns, and each row's sentences wrapped beside them; or under them, if too little room is left."""
    heads = [[printable(cell) for cell in head] for head, _ in rows]
    sizes = [max(map(cells, column)) + len(BETWEEN) for column in zip(*heads, strict=True)]
    width, lines = screen_width(), []
    beside = sum(sizes) <= (1 - SENTENCE_SHARE) * width
    indent = sum(sizes) if beside else 2 * len(BETWEEN)
    for head, (_, sentences) in zip(heads, rows, strict=True):
        words = [line for sentence in sentences if sentence for line in filled([printable(sentence)], width - indent)]
        if beside:
            lines.append(("".join(map(padded, head, sizes)) + "".join(words[:1])).rstrip())
        else:
            lines += filled(filter(None, head), width, BETWEEN)
        lines += [" " * indent + line for line in words[beside:]]
    return "\n".join(lines)


def _blocks(sizes: Mapping[str, int], width: int) -> Iterator[list[str]]:
    names: list[str] = []
    for name, size in sizes.items():
        if names and sum(sizes[each] for each in names) + size > width:
            yield names
            names = []
        names.append(name)
    yield names
