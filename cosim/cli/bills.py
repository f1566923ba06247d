"""What the terminal shows of `cosim bill`."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.cli.show import table
from cosim.studies.tools.billing import Bill
from cosim.studies.tools.reconciliation import findings


def show_bills(each: Sequence[Bill], as_json: bool) -> None:
    if as_json:
        print(json.dumps({"tariffs": [bill.to_data() for bill in each]}, indent=2))
        return
    if len(each) == 1:
        lines = [
            (
                f"{line.month}  {line.item}",
                f"{line.quantity:,.2f} {line.unit}",
                f"{line.rate:,.5f}",
                f"{line.cost:,.2f}",
            )
            for line in each[0].lines
        ]
        table(f"{each[0].name}: lines", lines, ("", "Quantity", "Rate", f"Cost ({each[0].currency})"))
    for bill in each:
        months = bill.months()
        _costs(f"{bill.name}: months ({bill.currency})", months.loc[:, months.any() | (months.columns == "total")])
    if len(each) > 1:
        totals = pd.concat([bill.months()["total"].rename(Path(bill.source).name) for bill in each], axis=1, sort=True)
        _costs(f"Side by side ({', '.join(dict.fromkeys(bill.currency for bill in each))})", totals.fillna(0.0))
    for bill in each:
        if bill.against:
            _against(bill, bill.against)


def _costs(title: str, months: pd.DataFrame) -> None:
    labelled = [*zip(map(str, months.index), months.to_numpy(), strict=True), ("Total", months.sum().to_numpy())]
    table(title, [(label, *(f"{cost:,.2f}" for cost in costs)) for label, costs in labelled], ("", *months.columns))


def _against(bill: Bill, rows: Sequence[Mapping[str, Any]]) -> None:
    def cells(ours: float, billed: float | None, decimals: int, differs: bool = False) -> list[str]:
        if billed is None:
            return [f"{ours:,.{decimals}f}", "", ""]
        by = f"{ours / billed - 1:+z.1%}" if billed > 0 else f"{ours - billed:+z,.{decimals}f}"
        return [f"{ours:,.{decimals}f}", f"{billed:,.{decimals}f}", "* " * differs + by]

    lines = []
    for row in rows:
        lines.append([f"{row['start']} to {row['end']}"])
        for key, decimals in ("kwh", 0), ("kw", 1), ("total", 2):
            lines[-1] += cells(row[key]["ours"], row[key]["billed"], decimals, key in row["differs"])
        lines[-1].append("" if row["total"]["billed"] is None else f"{row['total']['difference']:+z,.2f}")
    if all(row["total"]["billed"] is not None for row in rows):
        ours, billed = (sum(row["total"][side] for row in rows) for side in ("ours", "billed"))
        lines.append(["Total", *[""] * 6, *cells(ours, billed, 2), f"{ours - billed:+z,.2f}"])
    header = (
        "",
        "kWh",
        "Billed",
        "Off",
        "kW",
        "Billed",
        "Off",
        "Total",
        "Billed",
        "Off",
        f"Difference ({bill.currency})",
    )
    table(f"{bill.name}: ours against the customer's bills (* differs)", lines, header)
    print("\n".join(findings(rows, bill.their_bills)), end="\n\n")
