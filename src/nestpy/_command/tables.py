"""The findings as tables of text, for a terminal, a page or a CSV file."""

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path

from nestpy._base.display import rounded_to
from nestpy._command.findings import Findings
from nestpy._files.problems import keyword
from nestpy._portfolio.display import largest_positions, printable

Table = Sequence[tuple[str, ...]]  # The first row is the header. A row's first cell is its label.


def shown(found: Findings, value: float, error: float = 0.0) -> str:
    """With the digits that the ES's error allows, or its own if that is larger."""
    es = found.figures[1]
    return rounded_to(
        value, max(es.standard_error, error, abs(es.value) * 1e-3 * (not es.standard_error))
    )


def headline(found: Findings, by: str | None) -> list[str]:
    book, count = found.book, len(found.book.positions)
    ignored = ", ".join(repr(t) for t in book.ignored_columns if keyword(t) != keyword(by))
    return [
        f"{count:,} position{'s' * (count > 1)} worth {shown(found, book.present_value)}, "
        f"horizon {book.horizon * 252:.4g} trading days, seed {found.figures[0].seed}",
        *([f"Ignored columns: {ignored}"] if ignored else []),
        *book.notes,
        *["Intervals cover pricing noise, not the shortness of the history."] * bool(book.history),
    ]


def measures(found: Findings, top: int) -> Table:
    """With no header: VaR and ES, and then the contributions. The interval has three cells."""

    def row(label: str, value: float, low: float, high: float, note: str = "") -> tuple[str, ...]:
        return label, shown(found, value), shown(found, low), "to", shown(found, high), note

    rows = [
        row(
            str(each._question),
            each.value,
            *each.confidence_interval(),
            f" {each.method._name()}, {each.inner_samples:,} samples",
        )
        for each in found.figures
    ]
    if (shares := found.shares) is not None and top:
        largest, labels, rest = largest_positions(shares, top)
        low, high = shares.confidence_interval()
        title = "ES" if len(rows) == 2 else str(shares.total._question)
        rows += [("",) * 6, (f"Contributions to {title}", *("",) * 5)]
        for k, name in zip(largest, labels, strict=False):
            rows.append(row(f"  {name}", shares.values[k], low[k], high[k]))
        rows += [(f"  {label}", shown(found, rest), *("",) * 4) for label in labels[len(largest) :]]
    return rows


def others(found: Findings, by: str | None) -> Iterator[Table]:
    """Those of the groups, the worst scenarios and the stresses that there are."""
    var, es = found.figures[:2]

    def loss(value: float, error: float) -> str:
        reach = shown(found, 1.96 * error, error)
        return shown(found, value, error) + (f" +/- {reach}" if reach.strip("0.") else "")

    if found.groups:
        rows: list[tuple[str, ...]] = [
            (f"By {by}", "Positions", str(var._question), str(es._question), "Contribution")
        ]
        for group in found.groups:
            own = (group[whole._question.name] for whole in (var, es))
            figures = [loss(each.value, each.standard_error) for each in own]
            part = shown(found, group["contribution"])
            rows.append((printable(group["name"]), f"{group['positions']:,}", *figures, part))
        saved = [shown(found, -amount) for amount in found.diversification]
        whole = [shown(found, each.value) for each in (var, es, es)]
        count = f"{len(found.book.positions):,}"
        yield [*rows, ("Diversification", "", *saved, ""), ("Whole book", count, *whole)]
    if found.worst:
        yield [("Worst scenarios", "Loss")] + [
            (f"{each['start']} to {each['date']}", loss(each["value"], each["standard_error"]))
            for each in found.worst
        ]
    if found.stresses:
        stresses = found.stresses.items()
        yield [("Stresses", "Loss")] + [(printable(n), loss(*each[:2])) for n, each in stresses]


def as_text(found: Findings, top: int, by: str | None) -> str:
    rows = measures(found, top)
    label, value, left, _, right, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
    value, left = max(value, len("Loss")), max(left, len("95% interval") - right - 4)
    lines = [
        *headline(found, by),
        "",
        f"{'':{label}}  {'Loss':>{value}}   {'95% interval':>{left + right + 4}}",
    ]
    lines += [
        f"{a:{label}}  {b:>{value}}   {c:>{left}} {d:2} {e:>{right}}  {f}".rstrip()
        for a, b, c, d, e, f in rows
    ]
    for table in others(found, by):
        first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
        lines.append("")
        for k, (name, *cells) in enumerate(table):
            name = f"{'  ' * (k > 0) + name:{first + 2}}"
            lines.append("  ".join([name, *map(str.rjust, cells, widths)]).rstrip())
    return "\n".join(lines)


def write_losses(found: Findings, path: Path) -> None:
    """An id that a spreadsheet would run as a formula gets an apostrophe."""
    assert found.losses is not None
    book, moves = found.book, found.book.history
    ids = (position.id or str(k) for k, position in enumerate(book.positions))
    titles = ["'" * id.lstrip().startswith(tuple("=+-@")) + id for id in ids]
    labels = moves.dates if moves else range(len(found.losses))
    with path.open("w", newline="", encoding="utf-8") as file:
        # Quoted, so that a spreadsheet which splits at semicolons does not split an id.
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(["date" if moves else "scenario", *titles])
        writer.writerows([k, *row.tolist()] for k, row in zip(labels, found.losses, strict=True))
