"""Prints rows as the tables of docs/performance.md."""

from collections import defaultdict

from .timing import TOLERANCE, Row, worse_rows


def cell(row: Row) -> str:
    return f"{row.value:.{2 if row.value < 10 else 1}f}{row.unit}"


def print_tables(rows: list[Row]) -> None:
    """What was measured on several scenes has a column for each."""
    by_work: dict[str, dict[str, Row]] = defaultdict(dict)
    for row in rows:
        by_work[row.work][row.scene] = row
    wide = {work: found for work, found in by_work.items() if len(found) > 1}
    if scenes := list(dict.fromkeys(scene for found in wide.values() for scene in found)):
        print("\n| Work |", " | ".join(scenes), "|\n| --- |" + " ---: |" * len(scenes))
    for work, found in wide.items():
        cells = [cell(found[scene]) if scene in found else "" for scene in scenes]
        print(f"| {work} |", " | ".join(cells), "|")
    if single := [row for row in rows if row.work not in wide]:
        print("\n| Work | Result | Detail |\n| --- | ---: | --- |")
    for row in single:
        print(f"| {row.work} | {cell(row)} | {row.detail} |")


def print_losses(rows: list[Row], others: list[Row], name: str) -> None:
    losses = worse_rows(rows, others)
    print(f"\nRows that are more than {TOLERANCE:.0%} worse than at {name}: {len(losses)}")
    if losses:
        print(f"\n| Work | Scene | Now | {name} |\n| --- | --- | ---: | ---: |")
    for row, other in losses:
        print(f"| {row.work} | {row.scene} | {cell(row)} | {cell(other)} |")
