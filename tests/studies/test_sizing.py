import json
from itertools import product

import numpy as np
import pytest
import tomli_w

import cosim
from cosim.studies.sizing.catalogue import read_catalogue
from cosim.studies.sizing.dercam import size_dercam
from cosim.studies.sizing.design import sizing_year
from cosim.studies.sizing.ornl import Appraiser, size_ornl
from tests.support import CHP, ENGINE, OFFICE_TARIFF, cli, column, office_loads

YEAR = {"start": "2018-01-01"}
UNTAXED = {"tax_rate": 0, "discount_rate": 0, "years": 10}
STEPPED = ([100] * 18 + [300] * 6) * 365


def ornl(site):
    return size_ornl(*sizing_year(site, None)[1:])


def dercam(site):
    return size_dercam(*sizing_year(site, None)[1:])


@pytest.mark.parametrize(("cost_per_kw", "best_kw"), [(500, 300), (1000, 100), (4000, 0)])
def test_ornl_by_hand(sites, cost_per_kw, best_kw):
    """A kW earns 0.04 an hour: 3,504 in ten years up to 100 kW, and 876 beyond."""
    sizing = {"generator_cost_per_kw": cost_per_kw, "evaluate": [{"generator_kw": 50}]}
    design = ornl(
        sites.static(
            STEPPED, tariff={"energy": [{"rate": 0.2}]}, generator=[ENGINE], sizing=sizing, economics=UNTAXED, **YEAR
        )
    )
    assert design.site.generator_capacity_kw == pytest.approx(best_kw, abs=0.3)
    assert design.npv == pytest.approx(
        min(best_kw, 100) * 3504 + max(best_kw - 100, 0) * 876 - best_kw * cost_per_kw, rel=2e-3
    )
    assert design.more["evaluated"][0]["npv"] == pytest.approx(50 * (3504 - cost_per_kw))


def test_ornl_with_two_units_standby_and_escalation(sites):
    """One 300 kW unit cannot turn down to 100 kW; two of 150 can."""
    tariff = {"energy": [{"rate": 0.2}], "standby": {"reservation_per_kw": 1}}
    economics = UNTAXED | {"years": 2, "escalation": {"electricity_price": 0.2}}

    def npv(units):
        sizing = {"generator_cost_per_kw": 0, "units": units}
        site = sites.static(
            STEPPED, tariff=tariff, generator=[ENGINE | {"min_load": 0.5}], sizing=sizing, economics=economics, **YEAR
        )
        return Appraiser(*sizing_year(site, None)[1:]).npv(300, 0)

    assert (npv(1), npv(2)) == pytest.approx([2 * (kwh * 365 * 0.06 - 3600 * 1.1) for kwh in (1800, 3600)])


def test_ornl_finds_the_best_of_a_fine_grid(sites):
    site = sites.static(
        office_loads(365, "2018-01-01"),
        tariff=OFFICE_TARIFF,
        gas={"price_per_kwh": 0.02},
        sizing={"absorption_cost_per_kw": 50},
    )
    appraiser = Appraiser(*sizing_year(site, None)[1:])
    brute = max(appraiser.npv(g, a) for g, a in product(range(7, 260, 9), range(0, 260, 22)))
    assert ornl(site).npv >= 0.995 * brute > 0


def machine(name, kw, cost_per_kw, efficiency, **more):
    keys = {"efficiency": efficiency, "heat_to_power": 1}
    return {
        "name": name,
        "kind": "engine",
        "capacity_kw": kw,
        "cost_per_kw": cost_per_kw,
        "life_years": 10,
        "source": "test",
        "keys": keys,
    } | more


@pytest.fixture
def shop(sites):
    def site(catalogue, loads=STEPPED, sizing=None, **sections):
        (sites.folder / "catalogue.toml").write_text(tomli_w.dumps(catalogue))
        defaults = {"tariff": {"energy": [{"rate": 0.2}]}, "economics": UNTAXED}
        return sites.static(
            loads, sizing={"catalogue": "catalogue.toml"} | (sizing or {}), **YEAR | defaults | sections
        )

    return site


@pytest.mark.parametrize("payback_years", [None, 2, 0.5])
def test_dercam_equals_enumeration(shop, payback_years):
    offers = [machine("small", 40, 900, 0.3), machine("big", 130, 700, 0.25)]

    def appraise(small, big):
        """The more efficient machine goes first."""
        first_kw = np.minimum(STEPPED, 40 * small)
        saved = (first_kw * (0.2 - 0.04 / 0.3) + np.minimum(STEPPED - first_kw, 130 * big) * 0.04).sum()
        capital = 36_000 * small + 91_000 * big
        return (saved - capital / 10 if capital <= (payback_years or 1e9) * saved else -1), small, big

    gain, *counts = max(appraise(small, big) for small, big in product(range(9), range(4)))
    design = dercam(shop({"generator": offers}, sizing={"max_payback_years": payback_years} if payback_years else None))
    assert [
        sum(each.count for each in design.site.generator if each.name == name) for name in ("small", "big")
    ] == counts
    assert design.more["baseline_cost"] - design.more["annualised_cost"] == pytest.approx(gain, abs=1)
    assert counts == {None: [7, 0], 2: [3, 0], 0.5: [0, 0]}[payback_years]


def test_dercam_buys_heat_recovery_absorption_and_storage_where_they_pay(shop):
    def sized(cost):
        return {"cost_per_unit": cost, "life_years": 10, "source": "test"}

    catalogue = {
        "generator": [machine("m", 100, 100, 0.25, heat_recovery_cost_per_kw=100, max_units=1)],
        "absorption_chiller": sized(100),
    }
    design = dercam(shop(catalogue, {"electric_kw": [115] * 8760, "cooling_kw": 200})).site
    assert ([each.name for each in design.generator], design.absorber.capacity_kw) == (["m CHP"], 70)

    tariff = {"energy": [{"rate": 0.1}], "demand": [{"rate": 20}]}
    # Level at 150 kW: 6 hours of 150.
    assert dercam(shop({"battery": sized(10) | {"hours": 1}}, tariff=tariff)).site.battery.capacity_kwh == 900


def test_dercam_sizes_solar_and_the_design_runs(shop):
    offer = {"cost_per_unit": 100, "life_years": 10, "source": "test", "max_size": 50}
    site = shop(
        {"pv": offer, "solar_thermal": offer},
        {"electric_kw": STEPPED, "heating_kw": 80},
        pv={"capacity_kw": 0, "weather": "Chicago"},
    )
    design = dercam(site)
    assert (design.site.pv.capacity_kw, design.site.solar_thermal.capacity_kw) == (50, 50)
    result = cosim.run(design.site, strategy="load-following")
    assert result.summary["savings"] == pytest.approx(design.savings, rel=1e-3)
    assert column(result, "solar_heat_kw") == column(result, "recovered_heat_kw")
    # Chicago gets about 1,500 kWh/m² a year on a plane tilted by 20°.
    assert result.summary["recovered_heat_kwh"] == pytest.approx(50 * 1550, rel=0.06)


def test_the_bundled_catalogue_names_its_sources():
    catalogue = read_catalogue(None)
    assert {each.kind for each in catalogue.generator} == {"engine", "turbine", "microturbine", "fuel-cell"}
    assert all("illustrative" in each.source for each in catalogue.generator)


def test_size_then_run_is_two_commands(sites, tmp_path):
    site = sites.static_file(office_loads(365, "2018-01-01"), tariff=OFFICE_TARIFF, gas={"price_per_kwh": 0.02})
    sized = cli("size", site, "--out", tmp_path / "design")
    assert "1,500 per kW (Hudson's default)" in sized.stdout, sized.stderr
    summary = json.loads((tmp_path / "design" / "summary.json").read_text())
    assert summary["npv"] > 0 < summary["generator_kw"]
    assert summary["dispatch"]["savings"] == pytest.approx(summary["savings"], rel=0.02)
    again = cli("run", tmp_path / "design" / "site.toml", "--strategy", "make-or-buy", "--out", tmp_path / "run")
    assert f"{summary['dispatch']['savings']:,.2f}" in again.stdout
    assert "NPV after tax" in again.stdout


def test_less_than_a_year_is_refused(sites):
    with pytest.raises(cosim.InputError, match="less than a year"):
        cosim.size(sites.static(office_loads(30), generator=[CHP]))
