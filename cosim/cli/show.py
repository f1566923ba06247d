"""What the terminal shows: results on standard output, progress on standard error."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from cosim.report.money import currency, in_its_currency, printing_in
from cosim.report.money import money as written

if TYPE_CHECKING:
    import pandas as pd


def table(title: str, rows: Sequence[Sequence[str]], header: Sequence[str] = ()) -> None:
    """With a header, all columns but the first are figures. Cells are never read as markup."""
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 160)
    grid = Table(box=box.SIMPLE_HEAD if header else None, show_header=bool(header), show_edge=False)
    for position in range(max(map(len, rows), default=0)):
        label = Text(header[position] if header else "")
        grid.add_column(label, justify="right" if header and position else "left", overflow="fold")
    for row in rows:
        grid.add_row(*map(Text, row))
    console.print(Text(title, style="bold"))
    with console.capture() as captured:
        console.print(grid)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()) + "\n")


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """A bar for each stage on a terminal, and a line at each quarter in a log."""
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description:<14}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    tasks: dict[str, TaskID] = {}
    shown: dict[str, int] = {}
    notches = 200 if console.is_terminal else 4
    with Progress(*columns, console=console, disable=not console.is_terminal, refresh_per_second=4) as bar:

        def update(stage: str, done: float) -> None:
            if shown.get(stage) == (notch := int(done * notches)):
                return
            shown[stage] = notch
            if not console.is_terminal:
                print(f"{stage}: {notch / notches:.0%}", file=sys.stderr)
                return
            if stage not in tasks:
                tasks[stage] = bar.add_task(stage, total=1)
            bar.update(tasks[stage], completed=done)

        yield update


@in_its_currency
def run_summary(whole: Mapping[str, Any], folder: Path) -> None:
    def pair(label: str, values: Mapping[str, Any], key: str, scale: float = 1) -> tuple[str, ...]:
        return label, f"{values[f'baseline_{key}'] * scale:,.0f}", f"{values[key] * scale:,.0f}"

    from cosim.report.certainty import savings_range
    from cosim.report.chillers import chiller_rows, iteration_note
    from cosim.report.losses import headline, why_it_loses

    summary = headline(whole)
    if loss := why_it_loses(whole):
        print(loss, end="\n\n")
    before, after = summary["baseline_cost"]["total"], summary["cost"]["total"]
    rows = [(f"Bill ({currency()})", f"{before:,.2f}", f"{after:,.2f}"), pair("Peak import (kW)", summary, "peak_kw")]
    if "charged_peak_kw" in summary and summary["charged_peak_kw"] != summary["peak_kw"]:
        rows.append(pair("  in demand-charge hours", summary, "charged_peak_kw"))
    rows.append(pair("Emissions (kg CO2)", summary, "emissions_kg"))
    if comfort := summary.get("comfort"):
        for side in ("above", "below"):
            rows.append(pair(f"Occupied hours {side} setpoint", comfort, f"occupied_hours_{side}_setpoint"))
    from cosim.system.outputs import energy_totals

    used = energy_totals() | {"recovered_heat_kw": "Heat used for heating"}
    rows += [(f"{title} (kWh)", "", f"{kwh:,.0f}") for name, title in used.items() if (kwh := summary.get(f"{name}h"))]
    rows += chiller_rows(whole)
    if hours := summary["outage_hours"]:
        rows.append(("Generators down (unit-hours)", "", f"{hours:,.0f}"))
    resilience = whole.get("resilience", {})
    if "reserve_cost_per_year" in resilience:
        scaled = ", scaled up" * (summary["period"]["days"] < 365)
        rows.append(
            (f"The reserve's cost a year{scaled} ({currency()})", "", f"{resilience['reserve_cost_per_year']:z,.0f}")
        )
    for kind, moves in summary.get("thermal_mass", {}).items():
        rows.append((f"{kind.capitalize()} setpoints moved (hours)", "", f"{moves['moved_hours']:,.0f}"))
        if moves["held_out_error"] is not None:
            rows.append(("  the model's error on other days", "", f"{moves['held_out_error']:.0%}"))
    period, mode = summary["period"], "closed loop" if summary["mode"] == "energyplus" else "static"
    mode += ", with no grid outage" * (summary is not whole)
    table(
        f"{summary['name']}: {period['start']} to {period['end']}, {mode}", rows, ("", "Baseline", summary["strategy"])
    )
    share = f" ({summary['savings'] / before:.1%})" if before > 0 else ""
    if outages := resilience.get("outages"):
        _outage_table(whole, outages)
    print(f"Savings: {money(summary['savings'], 2)}{share}" + ", with no grid outage" * (summary is not whole))
    if note := iteration_note(whole):
        print(note.replace("−", "-"))
    if drawn := summary.get("savings_by_draw"):
        print(f"Savings are {savings_range(drawn)}.".replace("−", "-"))
    if forecast := summary.get("forecast"):
        print(forecast["description"])
    if check := summary.get("self_check"):
        print(
            "Self-check: passed" if check["passed"] else "Self-check: FAILED. Read the warnings before you quote this."
        )
    if economics := summary.get("economics"):
        payback = f"{years:.1f} years" if (years := economics["simple_payback_years"]) is not None else "never"
        print(f"NPV after tax: {money(economics['npv'])}; simple payback: {payback}")
    print(f"Results are in {folder}; open {folder / 'report.html'}")


def _outage_table(summary: Mapping[str, Any], outages: Sequence[Mapping[str, Any]]) -> None:
    def total(key: str) -> float:
        return float(sum(each[key] for each in outages))

    rows = [
        ("Carried until the first shortfall (hours)", f"{total('hours_carried'):,.1f} of {total('hours'):,.1f}"),
        ("Critical load unserved (kWh)", f"{total('unserved_kwh'):,.0f} of {total('critical_kwh'):,.0f}"),
        ("Savings with the outages", money(summary["savings"], 2)),
    ]
    if "avoided_outage_cost" in outages[0]:
        rows.append(("Value of the critical load served", money(total("avoided_outage_cost"))))
    if zones := dict.fromkeys(filter(None, (each.get("worst_zone") for each in outages))):
        rows.append(("Worst zone", ", ".join(zones)))
    table("Grid outages", rows)


def money(amount: float, decimals: int = 0) -> str:
    return written(amount, decimals, minus="-")


def bundled_things() -> None:
    from cosim.io import bundled
    from cosim.io.schema import read_toml
    from cosim.sites.site import STRATEGIES

    for title, files in (
        ("Examples", bundled.examples()),
        ("Tariffs", bundled.tariffs()),
        ("Catalogues", bundled.catalogues()),
    ):
        table(title, [(name, read_toml(path).get("name", "")) for name, path in files.items()])
    table("Buildings", [(name,) for name in bundled.buildings()])
    table("Weather", [(name,) for name in bundled.weather()])
    table("Strategies", list(STRATEGIES.items()))


@in_its_currency
def sizing_summary(summary: Mapping[str, Any], folder: Path) -> None:
    from cosim.report import sizing

    table("Assumed", list(summary["assumptions"].items()))
    if named := summary.get("evaluated"):
        table("Capacities that you named", *sizing.evaluated_table(named)[::-1])
    if summary["short_list"]:
        table("Short list", *sizing.short_list_table(summary)[::-1])
    if summary["owned"]:
        table("Kept", list(summary["owned"].items()))
    table(f"{summary['name']}: best by {summary['method']}", list(summary["equipment"].items()) or [("Buy nothing.",)])
    if summary["dispatch"] and summary["economics"]:
        table(f"For {money(summary['capital_cost'])}", *sizing.checks_table(summary)[::-1])
    if summary.get("survival"):
        table("Grid outages", sizing.survival_rows(summary))
    print(f"NPV after tax: {money(summary['npv'])} ({sizing.npv_note(summary)})")
    for caveat in sizing.caveats(summary):
        print(caveat)
    print(f"Open {folder / 'report.html'}, or run the design with: cosim run {folder / 'site.toml'} --out DIR")


def survival_summary(summary: Mapping[str, Any], folder: Path) -> None:
    from cosim.report import survival

    table("Assumed", list(summary["assumptions"].items()))
    table(f"{summary['name']}: the critical load in a grid outage", *survival.durations_table(summary)[::-1])
    print(survival.method_note(summary))
    print(f"Results are in {folder}; open {folder / 'report.html'}")


def study_table(
    title: str, figures: "pd.DataFrame", keys: Sequence[str], folder: Path, sign: str = "$", caveat: str = ""
) -> None:
    from cosim.report.studies import figures_table, share_notes

    with printing_in(sign):
        header, rows = figures_table(figures, keys)
    table(title, rows, header)
    for note in share_notes(figures, caveat):
        print(note, end="\n\n")
    print(f"Results are in {folder}; open {folder / 'report.html'}")
