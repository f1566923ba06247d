"""The page and the terminal's table for `cosim rules`."""

from collections.abc import Mapping
from typing import Any

from cosim.report.money import in_its_currency, money
from cosim.report.page import Card, Note, Part, render
from cosim.sites.control import TableRow

HEADER = "When", "Generators", "Import limit (kW)", "Stores"
_GENERATORS = {"off": "only for the limit", "heat": "follow the heat", "load": "follow the load"}
_HOW = (
    Note(
        "Times",
        "The first row that matches holds. Times are on the tariff's clock, and its holidays count as weekends.",
    ),
    Note(
        "Import limit",
        "Stop charging, raise or start generators, discharge stores and then shed load to hold it. Once the month's "
        "peak in those hours is higher, hold that.",
    ),
    Note("Stores", "Charge to the level within the import limit, or discharge to it without exporting."),
    Note("Seasons", "A month that was not fitted takes the rows of the nearest fitted month that has the same rates."),
)


def table_rows(summary: Mapping[str, Any]) -> list[tuple[str, ...]]:
    has_generators = bool(summary["site"].get("generator"))

    def cells(row: TableRow) -> tuple[str, ...]:
        generators = (
            _GENERATORS[row.generators] if row.generators != "off" or row.import_limit_kw is not None else "off"
        )
        generators += f", to {row.most_kw or 0:,.0f} kW" * bool(row.most_kw) + ", cooling first" * (
            row.heat_first == "cooling"
        )
        limit, level = row.import_limit_kw, row.store_level
        return (
            row.describe(),
            generators * has_generators,
            "" if limit is None else f"{limit:,g}",
            "" if level is None else f"to {level:.0%}",
        )

    return [cells(TableRow.model_validate(row)) for row in summary["rows"]]


@in_its_currency
def score(summary: Mapping[str, Any]) -> str:
    scored, share = summary["scored"], summary["share_of_stochastic"]
    part = "" if share is None else f", which is {share:.0%} of"
    return (
        f"Fitted on {summary['fitted']['on']}. On {scored['on']}, the table saves {money(scored['savings'])}"
        f"{part or ', against'} the {money(scored['stochastic_savings'])} that stochastic saves, on static loads."
    )


@in_its_currency
def rules_page(summary: Mapping[str, Any]) -> str:
    scored, share = summary["scored"], summary["share_of_stochastic"]
    cards = [
        Card(
            "Share of the optimiser's savings", "none" if share is None else f"{share:.0%}", "where it was not fitted"
        ),
        Card("The table saves", money(scored["savings"]), f"against {money(scored['stochastic_savings'])}"),
        Card("Rows", str(len(summary["rows"]))),
    ]
    parts = [Part("The table", header=HEADER, rows=table_rows(summary)), Part("How to apply it", notes=_HOW)]
    return render(summary, score(summary), cards, parts)
