"""Reasonable things to try, each of which could give a wrong number that looks right."""

import json

import pytest

import cosim
from tests.support import ENGINE, cli


def test_a_bill_follows_the_clock_that_the_loads_were_read_on(tmp_path):
    rows = [f"07/{day:02}/2018 {hour:02}:00,{100 if hour == 12 else 0}" for day in range(1, 32) for hour in range(24)]
    (tmp_path / "meter.csv").write_text("\n".join(["Date/Time,Demand (kW)", *rows]))
    (tmp_path / "rate.toml").write_text('energy = [{ rate = 1, hours = "12:00-13:00" }, { rate = 0 }]')
    loads = cosim.read_loads(tmp_path / "meter.csv", timezone="America/Chicago")
    assert cosim.read_tariff(tmp_path / "rate.toml").bill(loads["electric_kw"])["total"].tolist() == [3100]

    (tmp_path / "site.toml").write_text(
        'timezone = "America/Chicago"\nloads.file = "meter.csv"\ntariff.file = "rate.toml"'
    )
    period = cosim.run(tmp_path / "site.toml", strategy="none").summary["period"]
    assert (period["start"], period["end"]) == ("2018-07-01", "2018-07-31")


@pytest.mark.parametrize(("array", "before_kw"), [({"pv": {"capacity_kw": 30}}, 100), ({}, 70)])
def test_a_timeseries_bills_as_the_baseline_or_as_the_meter(sites, tmp_path, array, before_kw):
    site = sites.static({"electric_kw": [100] * 24, "pv_kw": 30}, generator=[ENGINE | {"capacity_kw": 50}], **array)
    file = cosim.run(site, strategy="load-following").save(tmp_path / "out") / "timeseries.csv"
    (tmp_path / "rate.toml").write_text("energy = [{ rate = 1 }]")
    before, after = (
        cli("bill", file, "--tariff", tmp_path / "rate.toml", "--json", *flags)
        for flags in ((), ("--set", "loads.electric_column=grid_kw"))
    )
    assert "loads before dispatch" in before.stderr
    assert ("less pv_kw" in before.stderr) == (not array)
    assert [json.loads(each.stdout)["tariffs"][0]["total"] for each in (before, after)] == [24 * before_kw, 24 * 20]


@pytest.mark.parametrize(
    ("sections", "said"),
    [
        ({"curtailment": [{"kw": 5}], "control": {"strategy": "load-following"}}, "leaves [curtailment] idle"),
        ({"carbon": {"grid_kg_per_kwh": 370}}, "If that is in grams, give 0.37"),
    ],
)
def test_a_misleading_setting_is_warned_of(sites, sections, said):
    assert said in " ".join(cosim.run(sites.static([100] * 24, **sections)).summary["warnings"])


def test_a_percentage_for_escalation_gets_one_message(sites):
    with pytest.raises(cosim.InputError, match=r"fuel_price is 3.*Did you mean 0.03\?$"):
        sites.static([100] * 24, economics={"escalation": {"fuel_price": 3}})


def test_a_controller_that_returns_nothing_is_told_so(sites):
    class Forgetful(cosim.Controller):
        def observe(self, observation):
            pass

    with pytest.raises(cosim.RunError, match=r"returned None. Return a cosim.Command"):
        cosim.run(sites.static([100] * 24), Forgetful())
