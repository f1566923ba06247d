"""A record of the OpenEI Utility Rate Database, as the keys of a tariff."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime
from itertools import groupby
from typing import Any

from cosim.errors import InputError, warn
from cosim.io.schema import LARGEST
from cosim.tariffs.urdb_records import Record, title

KW_PER_HP = 0.7457
Table = dict[str, Any]

_UNMODELLED = {
    "demandreactivepowercharge": "for a clause that raises the billed demand, set [tariff.power_factor]",
    "demandratchetpercentage": "set [tariff.ratchet] if it applies",
    "fixedchargeeaaddl": "one meter is assumed",
    "energyattrs": "it is free text; read it for further charges",
    "demandattrs": "it is free text; read it for further charges",
    "fixedattrs": "it is free text; read it for further charges",
}


class Converter:
    def __init__(self, record: Record, place: str) -> None:
        self.record, self.place = record, place

    def note(self, field: str, remark: str) -> None:
        warn(f"{self.place}: {field} {remark}")

    def error(self, field: str, cause: str) -> InputError:
        return InputError(f"{self.place}: {field} {cause}. Correct the record, or write the tariff as TOML.")

    def number(self, field: str, value: Any) -> float:
        try:
            if not isinstance(value, bool) and not math.isnan(number := float(value)):
                return number
        except (TypeError, ValueError, OverflowError):
            pass
        raise self.error(field, f"has {str(value)[:40]!r} where a number belongs")

    def numbers(self, field: str, count: int = 12) -> list[float]:
        values = self.record[field]
        if not isinstance(values, list) or len(values) != count:
            raise self.error(field, f"does not have {count} values")
        return [float(value) if isinstance(value, bool) else self.number(field, value or 0) for value in values]

    def keys(self) -> Table:
        keys: Table = {"name": title(self.record) or None, "energy": list(self.energy())}
        keys["demand"] = [*self.flat_demand(), *self.timed_demand(), *self.coincident_demand()]
        keys |= self.fixed_and_minimum() | self.ratchet(keys) | self.export(keys["energy"]) | self.window()
        keys["eligibility"] = self.eligibility() or None
        self.warn_if_expired()
        if self.record.get("fueladjustmentsmonthly"):
            keys["fuel_adjustment_per_kwh"] = self.numbers("fueladjustmentsmonthly")
        if "label" in self.record:
            keys["notes"] = [f"URDB record {self.record['label']}. The URDB lists no holidays; add them if they apply."]
        for field, why in _UNMODELLED.items():
            if (value := self.record.get(field)) and (not isinstance(value, list) or any(value)):
                self.note(field, f"is not billed: {why}.")
        return {key: value for key, value in keys.items() if value not in (None, [])}

    def warn_if_expired(self) -> None:
        if (end := _day(self.record.get("enddate"))) and end < date.today():
            self.note(
                "enddate", f"is {end}, so the rate has expired. For today's bills, fetch the record that follows it."
            )

    def eligibility(self) -> Table:
        fields = {
            "min_kw": "peakkwcapacitymin",
            "max_kw": "peakkwcapacitymax",
            "min_kwh": "peakkwhusagemin",
            "max_kwh": "peakkwhusagemax",
        }
        limits: Table = {}
        for key, field in fields.items():
            # A limit that cannot be read bears on no bill, so it does not stop one.
            with suppress(InputError):
                if 0 < (limit := self.number(field, self.record.get(field))) < LARGEST:
                    limits[key] = limit
        return limits

    def periods(self, field: str) -> list[list[Table]]:
        periods = self.record.get(field) or []
        is_sound = isinstance(periods, list) and all(
            isinstance(tiers, list | None) and all(isinstance(tier, dict) for tier in tiers or ()) for tiers in periods
        )
        if not is_sound:
            raise self.error(field, "is not a list of periods that each hold a list of tiers")
        return [tiers or [{}] for tiers in periods]

    def price(self, field: str, tier: Table) -> float:
        if tier.get("rate", 0) in (None, ""):
            self.note(field, "has an empty rate, which is taken as zero.")
        return round(self.number(field, tier.get("rate") or 0) + self.number(field, tier.get("adj") or 0), 12)

    def limit(self, field: str, tier: Table) -> float | None:
        limit = self.number(field, tier["max"]) if tier.get("max") not in (None, "") else math.inf
        return limit if limit < LARGEST else None

    def schedule(self, field: str, periods: int, otherwise: list[list[int]] | None = None) -> list[list[int]]:
        rows = self.record.get(field)
        if not rows and (otherwise or periods == 1):
            if otherwise and periods > 1:
                self.note(field, "is missing, so the weekday schedule is used.")
            return otherwise or [[0] * 24] * 12
        if not (isinstance(rows, list) and len(rows) == 12 and all(isinstance(r, list) and len(r) == 24 for r in rows)):
            raise self.error(field, "is missing, or is not 12 months of 24 hours")
        return [[self.period_number(field, value, periods) for value in row] for row in rows]

    def period_number(self, field: str, value: Any, periods: int) -> int:
        if (number := self.number(field, value)) not in range(periods):
            raise self.error(field, f"refers to period {number:g}, but the periods run from 0 to {periods - 1}")
        return int(number)

    def timed(self, kind: str) -> Iterator[tuple[int, list[Table], Table]]:
        """Each period that the schedules use: its number, its tiers, and when it applies."""
        if periods := self.periods(f"{kind}ratestructure"):
            if kind == "coincident":
                weekdays = weekends = self.schedule("coincidentschedule", len(periods))
            else:
                weekdays = self.schedule(f"{kind}weekdayschedule", len(periods))
                weekends = self.schedule(f"{kind}weekendschedule", len(periods), weekdays)
            for number, tiers in enumerate(periods):
                if times := _times(number, weekdays, weekends):
                    yield number, tiers, times[0] if len(times) == 1 else {"times": times}

    def energy(self) -> Iterator[Table]:
        for number, tiers, when in self.timed("energy"):
            period = {"name": f"Energy, period {number + 1}"} | when | _priced(self.energy_tiers(tiers))
            sells = [self.number("sell", tier["sell"]) for tier in tiers if tier.get("sell")]
            if len(set(sells)) > 1:
                self.note("sell", "differs between tiers; the first is used.")
            yield period | ({"sell_rate": sells[0]} if sells else {})

    def energy_limit(self, tier: Table) -> Table:
        field, unit = "energyratestructure", str(tier.get("unit") or "kWh").strip()
        base, _, daily = unit.lower().partition(" ")
        if base not in ("kwh", "kwh/kw", "kwh/kva", "kwh/hp") or daily not in ("", "daily"):
            raise self.error(field, f"has the unknown unit {unit!r}")
        if (limit := self.limit(field, tier)) is None:
            return {}
        if base == "kwh":
            return {"up_to_kwh_per_day" if daily else "up_to_kwh": limit}
        return {"up_to_kwh_per_kw_day" if daily else "up_to_kwh_per_kw": limit / self.kw_per_unit(field, base[4:])}

    def energy_tiers(self, tiers: list[Table]) -> list[Table]:
        field, steps = "energyratestructure", list[Table]()
        by_demand = ["/" in str(tier.get("unit")) for tier in tiers]
        heading: Table = {}
        for position, tier in enumerate(tiers):
            own, price = self.energy_limit(tier), self.price(field, tier)
            if by_demand[position]:
                rest = tiers[position + 1 :]
                # One plain last tier after a priced one is the overflow, with its unit left at the default.
                has_steps = rest and not by_demand[position + 1] and (len(rest) > 1 or not tier.get("rate"))
                heading = own if has_steps else {}
                if has_steps:
                    if tier.get("rate"):
                        self.note(
                            field,
                            "has a kWh/kW tier that is divided into kWh tiers. Only their rates are charged.",
                        )
                    continue
            steps.append({"rate": price} | heading | own)
        return self.reachable(field, steps)

    def reachable(self, field: str, steps: list[Table]) -> list[Table]:
        """The tiers that some use can fall in. The last one takes whatever is left."""
        kept: list[Table] = []
        for step in steps[:-1]:
            limits = {key: value for key, value in step.items() if key != "rate"}
            if not limits:
                self.note(field, "has a tier with no limit before its last; the tiers after that one never apply.")
                return [*kept, step]
            if kept and kept[-1].keys() == step.keys() and all(limits[key] <= kept[-1][key] for key in limits):
                self.note(field, "has a limit that does not rise; limits are cumulative, so that tier never applies.")
                continue
            kept.append(step)
        return [*kept, {"rate": steps[-1]["rate"]}]

    def kw_per_unit(self, field: str, unit: str) -> float:
        if unit == "kva":
            self.note(field, "is in kVA, which is taken as kW: a power factor below 1 would cost more.")
        elif unit == "hp":
            self.note(field, f"is in hp, which is taken as {KW_PER_HP} kW of metered demand.")
        elif unit != "kw":
            raise self.error(field, f"has the unknown unit {unit!r}")
        return KW_PER_HP if unit == "hp" else 1.0

    def demand_price(self, field: str, unit_field: str, tiers: list[Table]) -> Table | None:
        if not any(self.price(field, tier) for tier in tiers):
            return None
        unit, _, daily = str(self.record.get(unit_field) or "kW").lower().partition(" ")
        kw, steps = self.kw_per_unit(unit_field, unit), []
        for tier in tiers:
            limit = self.limit(field, tier)
            steps.append({"rate": self.price(field, tier) / kw} | ({} if limit is None else {"up_to_kw": limit * kw}))
        return _priced(self.reachable(field, steps)) | ({"per": "day_of_month"} if daily else {})

    def flat_demand(self) -> Iterator[Table]:
        field, periods = "flatdemandmonths", self.periods("flatdemandstructure")
        if len(periods) > 1 and not self.record.get(field):
            raise self.error(field, "is missing, so the flat demand periods have no months")
        by_month = self.numbers(field) if periods and self.record.get(field) else [0] * 12
        by_month = [self.period_number(field, value, len(periods)) for value in by_month if periods]
        for number, tiers in enumerate(periods):
            months = [month for month, period in enumerate(by_month, 1) if period == number]
            if months and (price := self.demand_price("flatdemandstructure", "flatdemandunit", tiers)):
                yield {"name": "Flat demand", "months": months} | price

    def timed_demand(self) -> Iterator[Table]:
        for number, tiers, when in self.timed("demand"):
            if price := self.demand_price("demandratestructure", "demandrateunit", tiers):
                yield {"name": f"Time-of-use demand, period {number + 1}", "ratcheted": False} | when | price

    def coincident_demand(self) -> Iterator[Table]:
        field = "coincidentratestructure"
        for number, tiers, when in self.timed("coincident"):
            if price := self.demand_price(field, "coincidentrateunit", tiers):
                self.note(field, "is billed on the site's own peak in its hours, since the system's peak is not given.")
                yield {"name": f"Coincident demand, period {number + 1}", "coincident": True} | when | price

    def fixed_and_minimum(self) -> Table:
        keys: Table = {}
        older = {"fixed_per_month": "fixedmonthlycharge", "minimum_per_month": "minmonthlycharge"}
        for key, field in (older | {"minimum_per_year": "annualmincharge"}).items():
            if self.record.get(field):
                keys[key] = self.number(field, self.record[field])
        for kind, field, unit_field in (
            ("fixed", "fixedchargefirstmeter", "fixedchargeunits"),
            ("minimum", "mincharge", "minchargeunits"),
        ):
            if not self.record.get(field):
                continue
            amount, unit = (
                self.number(field, self.record[field]),
                str(self.record.get(unit_field) or "$/month").strip().lower(),
            )
            if unit not in ("$/month", "$/day", "$/year"):
                raise self.error(unit_field, f"has the unknown unit {unit!r}")
            # A record that has both spellings states one charge twice.
            if kind == "fixed" or unit == "$/day":
                keys.pop(f"{kind}_per_month", None)
            if kind == "fixed" and unit == "$/year":
                amount, unit = amount / 12, "$/month"
            keys[f"{kind}_per_{unit[2:]}"] = amount
        return {key: value for key, value in keys.items() if value > 0 or key.startswith("fixed")}

    def ratchet(self, keys: Table) -> Table:
        field = "lookbackpercent"
        if not (fraction := self.number(field, self.record.get(field) or 0)):
            return {}
        flags = self.numbers("lookbackmonths") if self.record.get("lookbackmonths") else []
        months = [month for month, flag in enumerate(flags, 1) if flag]
        span = int(min(self.number("lookbackrange", self.record.get("lookbackrange") or 0), 60))
        if not months and not span:
            self.note(field, "is not billed: the record gives neither lookbackmonths nor lookbackrange.")
            return {}
        if any(charge["name"].startswith("Time") for charge in keys["demand"]):
            self.note(field, "is applied to flat demand and kWh/kW tiers, not to time-of-use demand.")
        ratchet = {"fraction": fraction / 100 if fraction > 1 else fraction, "months": months, "lookback_months": span}
        return {"ratchet": {key: value for key, value in ratchet.items() if value}}

    def export(self, energy: list[Table]) -> Table:
        rule = " ".join(str(self.record.get("dgrules") or "").lower().split())
        if rule == "net metering" or (not rule and self.record.get("usenetmetering") in (True, "true", 1)):
            return {"export": "net_metering_kwh"}
        keys: Table = {"netting_minutes": 60} if rule == "net billing hourly" else {}
        sells = any("sell_rate" in period for period in energy)
        if rule == "buy all sell all":
            if not sells:
                self.note(
                    "dgrules",
                    "is Buy All Sell All with no sell rate, so generation earns nothing. Set tariff.sell_rate.",
                )
            return {"export": "buy_all_sell_all"}
        if rule.startswith("net billing") and not sells:
            self.note("dgrules", "is net billing, but there is no sell rate, so export is off. Set tariff.sell_rate.")
        elif keys:
            keys["export"] = "net_billing_carryover"
        elif rule and not rule.startswith("net billing"):
            self.note("dgrules", f"is {str(self.record['dgrules'])[:40]!r}, which is no known rule. Set tariff.export.")
        return keys

    def window(self) -> Table:
        minutes = self.number("demandwindow", self.record.get("demandwindow") or 0)
        if minutes and (minutes not in range(1, 1441) or 1440 % minutes):
            self.note("demandwindow", f"is {minutes:g} minutes, which does not divide the day. The default is used.")
            return {}
        return {"demand_window_minutes": int(minutes)} if minutes else {}


def _day(value: Any) -> date | None:
    """From seconds since 1970 as the API gives them, milliseconds as bulk downloads do, or text."""
    with suppress(TypeError, ValueError, OverflowError, OSError):
        seconds = float(value)
        return datetime.fromtimestamp(seconds / 1000 if seconds > 1e11 else seconds, UTC).date() if seconds else None
    with suppress(ValueError):
        return date.fromisoformat(str(value)[:10])
    return None


def _priced(steps: list[Table]) -> Table:
    return {"tiers": steps} if len(steps) > 1 else {"rate": steps[0]["rate"]}


def _spans(row: list[int], period: int) -> tuple[str, ...]:
    spans, hour = [], 0
    for value, hours in groupby(row):
        start, hour = hour, hour + len(list(hours))
        if value == period:
            spans.append(f"{start:02}:00-{hour:02}:00")
    return tuple(spans)


def _times(period: int, weekdays: list[list[int]], weekends: list[list[int]]) -> list[Table]:
    """The months, days and hours of a period, in as few tables as its pattern allows."""
    months = defaultdict(list)
    for month, rows in enumerate(zip(weekdays, weekends, strict=True), 1):
        working, resting = (_spans(row, period) for row in rows)
        for days, spans in [("all", working)] if working == resting else [("weekdays", working), ("weekends", resting)]:
            if spans:
                months[days, spans].append(month)
    return [
        {"months": each, "days": days} | ({} if spans == ("00:00-24:00",) else {"hours": list(spans)})
        for (days, spans), each in months.items()
    ]
