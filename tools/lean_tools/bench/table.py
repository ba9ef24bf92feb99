"""A table of figures, printed as Markdown."""

Table = dict[str, dict[str, float]]  # By column, then by row.


def show(unit: str, table: Table) -> None:
    print(f"\n| {unit} | " + " | ".join(table) + " |\n|---|" + "---:|" * len(table))
    for row in next(iter(table.values())):
        values = [column[row] for column in table.values()]
        cells = [f"{v:,.0f}" if v >= 100 or isinstance(v, int) else f"{v:.2f}" for v in values]
        print(f"| {row} | " + " | ".join(cells) + " |", flush=True)
