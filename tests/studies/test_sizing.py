import json
import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
import tomli_w

import cosim
from cosim.studies.sizing.appraiser import Appraiser
from cosim.studies.sizing.catalogue import read_catalogue
from cosim.studies.sizing.dercam import size_dercam
from cosim.studies.sizing.design import sizing_year
from cosim.studies.sizing.ornl import size_ornl
from tests.support import CHP, ENGINE, OFFICE_TARIFF, SHARED, column, needs_shared, office_loads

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


@pytest.mark.slow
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
@pytest.mark.slow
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


@pytest.mark.slow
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


def test_the_bundled_catalogue_names_its_sources_and_their_years():
    catalogue = read_catalogue(None)
    assert {each.kind for each in catalogue.generator} == {"engine", "turbine", "microturbine", "fuel-cell"}
    offers = [*catalogue.generator, catalogue.pv, catalogue.battery, catalogue.absorption_chiller]
    assert all(re.search(r"20\d\d", each.source) and "illustrative" not in each.source for each in offers)


@pytest.mark.parametrize("section", ["thermal_mass", "ev_charging", "curtailment"])
def test_a_catalogue_cannot_offer_what_cannot_be_sized(tmp_path, section):
    offer = {"source": "a quote of 2026", "life_years": 10, "cost_per_unit": 100}
    (path := tmp_path / "quotes.toml").write_text(tomli_w.dumps({section: offer}))
    with pytest.raises(cosim.InputError, match=f"{section} is not a known key"):
        read_catalogue(path)


@needs_shared
def test_the_catalogue_has_reopts_engines():
    theirs = json.loads((SHARED / "equipment" / "chp_defaults.json").read_text())["recip_engine"]
    sizes, costs = (
        [low for low, _ in theirs[key][1:]] for key in ("tech_sizes_for_cost_curve", "installed_cost_per_kw")
    )
    ours = [each for each in read_catalogue(None).generator if each.kind == "engine"]
    assert [(each.capacity_kw, each.cost_per_kw) for each in ours] == list(zip(sizes, costs, strict=True))[:6]
    assert [each.keys["efficiency"] for each in ours] == theirs["electric_efficiency_full_load"][1:7]


@pytest.mark.parametrize(
    ("keys", "saved_a_day"),
    [
        ({"min_load": 0.5}, 6 * 300 * 0.04),  # it cannot turn down to 100 kW
        # It burns 120 kW whenever it is on, and 3.6 kW for each kW: 480 kW at night, for a gain of 0.80 an hour.
        ({"no_load_fuel": 0.1}, 6 * 300 * 0.04 + 18 * 0.8),
        ({"availability": 0.9}, 0.9 * 3600 * 0.04),
        ({"max_hours_per_year": 1200, "min_load": 0.1}, 1200 * 300 * 0.04 / 365),
    ],
)
def test_the_program_knows_how_a_unit_runs(shop, keys, saved_a_day):
    offer = machine("m", 300, 10, 0.25, max_units=1)
    design = dercam(shop({"generator": [offer | {"keys": offer["keys"] | keys}]}))
    assert design.savings == pytest.approx(saved_a_day * 365, rel=1e-4)


def test_the_program_expects_outages_to_take_back_demand_savings(shop):
    """A unit that is down 3% of the time fails in nearly every month, so only a spare holds a flat peak."""
    offer = machine("m", 100, 100, 0.4, max_units=1)
    offer["keys"] |= {"availability": 0.97, "mean_outage_hours": 2}
    tariff = {"energy": [{"rate": 0.2}], "demand": [{"rate": 20}]}
    design = dercam(shop({"generator": [offer]}, [100] * 8760, tariff=tariff))
    assert (design.saved["demand"], design.savings) == pytest.approx((0, 0.97 * 876_000 * 0.1), abs=1)


@pytest.mark.slow
def test_the_program_weighs_lives_incentives_and_each_streams_escalation(shop):
    """A kW saves 1,752 of power a year for 1,401.60 of gas: 3,504 in ten years."""

    def kw(life_years=10, cost_per_kw=2000, **economics):
        offer = machine("m", 100, cost_per_kw, 0.25) | {"life_years": life_years}
        return dercam(
            shop({"generator": [offer]}, [100] * 8760, economics=UNTAXED | economics)
        ).site.generator_capacity_kw

    assert (kw(), kw(life_years=5)) == (100, 0)
    assert kw(escalation={"fuel_price": 0.03}) == 0  # gas costs 14.6% more over the ten years: 2,052
    paid = {"equipment": "generator", "production_per_kwh": 0.01, "production_years": 6}  # 526
    assert (kw(cost_per_kw=4000), kw(cost_per_kw=4000, incentive=paid)) == (0, 100)


def test_dercam_adds_to_what_the_site_owns(shop):
    """The site's engine takes the first 100 kW, so the others run for six hours a day."""
    own = ENGINE | {"name": "m", "capital_cost": 1e6}
    site = shop({"generator": [machine("m", 100, 500, 0.25)]}, generator=[own], curtailment=[{"kw": 5}])
    design = dercam(site)
    assert [(each.name, each.count, each.owned) for each in design.site.generator] == [
        ("m", 1, True),
        ("new m", 2, False),
    ]
    assert (design.capital_cost, design.npv) == pytest.approx((100_000, 200 * (876 - 500)))
    assert design.site.curtailment[0].owned


def test_ornl_adds_to_what_the_site_owns(sites):
    units, sizing = [ENGINE | {"owned": True}, ENGINE], {"generator_cost_per_kw": 500}
    keys = {"tariff": {"energy": [{"rate": 0.2}]}, "economics": UNTAXED, "battery": {"capacity_kwh": 10}}
    design = ornl(sites.static(STEPPED, generator=units, sizing=sizing, **keys, **YEAR))
    assert [each.capacity_kw for each in design.site.units] == pytest.approx([100, 200], abs=0.3)
    assert design.npv == pytest.approx(200 * (876 - 500), rel=2e-3)
    assert design.site.battery.owned


@pytest.mark.parametrize(
    ("unit", "control", "demand", "saved"),
    [
        ({"max_hours_per_year": 1000}, {}, [], 1000 * 300 * 0.04),
        ({"max_hours_per_month": 50}, {}, [], 600 * 300 * 0.04),
        ({"max_fuel_kwh_per_year": 120_000}, {}, [], 100 * 300 * 0.04),
        # Just the hours of the high load, which hold the peak at 100 kW.
        ({"max_hours_per_year": 2190}, {}, [{"rate": 10}], 2190 * 300 * 0.04 + 12 * 2000),
        ({}, {"strategy": "schedule", "schedule": "00:00-03:00"}, [], 1095 * 100 * 0.04),
    ],
)
def test_ornl_honours_limits_and_schedules(sites, unit, control, demand, saved):
    tariff = {"energy": [{"rate": 0.2}], "demand": demand}
    site = sites.static(STEPPED, tariff=tariff, generator=[ENGINE | unit], control=control, **YEAR)
    assert Appraiser(*sizing_year(site, None)[1:]).estimate(300, 0).savings == pytest.approx(saved)


def test_ornl_gives_hudsons_results_and_his_hourly_sheet(sites, tmp_path):
    """100 kW all year, whose 80 kW of heat spares 100 kW of gas. Gas costs a tenth more on average."""
    unit = ENGINE | {"heat_to_power": 0.8, "om_per_kwh": 0.01}
    economics = {"years": 2, "discount_rate": 0, "tax_rate": 0.5, "depreciation": "none", "gas_prices": [0.04, 0.048]}
    keys = {"generator": [unit], "economics": economics, "sizing": {"generator_cost_per_kw": 100}}
    site = sites.static(
        {"electric_kw": [100] * 8760, "heating_kw": 160}, tariff={"energy": [{"rate": 0.2}]}, **keys, **YEAR
    )
    result = cosim.size(site, estimate=True)
    found, gas = result.summary["results"], 8760 * 0.044
    assert found["demands"]["heating"] == {"annual_kwh": 160 * 8760, "maximum_kw": 160, "minimum_kw": 160}
    assert (found["generator_hours"], found["generator_kwh"], found["recovered_heat_kwh"]) == (8760, 876_000, 700_800)
    assert list(found["annual_costs"]["with_chp"].values()) == pytest.approx([400 * gas + 8760, 0, 100 * gas, 201_480])
    assert list(found["annual_costs"]["no_chp"].values()) == pytest.approx([0, 175_200, 200 * gas, 252_288], abs=1e-6)
    assert (found["savings_after_tax"], found["npv"]) == pytest.approx((25_404, 50_808 - 10_000))
    assert (result.summary["npv_is_estimate"], result.summary["npv"]) == (True, pytest.approx(40_808))
    hourly = pd.read_csv(result.save(tmp_path / "out") / "hourly.csv")
    assert (len(hourly), hourly["gas_kw"].mean(), hourly["energy_cost"].sum()) == pytest.approx((8760, 500, 201_480))
    assert "ESTIMATE" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_ornl_keeps_to_a_payback_limit(sites):
    """The first 100 kW earn 350.40 each a year, and the rest 87.60. So in three years, 600 · kW ≤ 78,840 + 262.8 · kW."""
    sizing = {"generator_cost_per_kw": 600, "max_payback_years": 3}
    keys = {"tariff": {"energy": [{"rate": 0.2}]}, "economics": UNTAXED}
    design = ornl(sites.static(STEPPED, generator=[ENGINE], sizing=sizing, **keys, **YEAR))
    assert design.site.generator_capacity_kw == pytest.approx(78_840 / (600 - 262.8), abs=0.4)


@pytest.mark.parametrize(
    "sections",
    [
        {
            "tariff": {"energy": [{"rate": 0.1}], "fixed_per_month": 5000},
            "baseline_tariff": {"energy": [{"rate": 0.1}], "demand": [{"rate": 20}]},
        },
        {"tariff": {"energy": [{"rate": 0.1}], "demand": [{"rate": 20}]}, "carbon": {"cap_kg_per_month": 30_000}},
    ],
)
@pytest.mark.slow
def test_what_only_a_generator_brings_does_not_hide_a_battery(shop, sections):
    """Neither its standby tariff, nor a cap that only it could keep, at a loss."""
    battery = {"cost_per_unit": 10, "life_years": 10, "source": "test", "hours": 1}
    site = shop(
        {"generator": [machine("m", 150, 9000, 0.9) | {"keys": {"efficiency": 0.9}}], "battery": battery},
        gas={"price_per_kwh": 0.09},
        **sections,
    )
    design = dercam(site)
    assert (design.site.units, design.npv) == ((), pytest.approx(150 * 240 * 10 - 9000))


def test_less_than_a_year_is_refused(sites):
    with pytest.raises(cosim.InputError, match="less than a year"):
        cosim.size(sites.static(office_loads(30), generator=[CHP]))


def test_ornl_credits_the_exports_of_what_the_site_owns(sites):
    """Its PV already nets the bill to nothing."""
    loads = {"electric_kw": [100] * 8760, "pv_kw": ([0] * 12 + [220] * 12) * 365}
    tariff = {"energy": [{"rate": 0.2}], "export": "net_metering_kwh"}
    site = sites.static(loads, tariff=tariff, pv={"capacity_kw": 220}, generator=[ENGINE], **YEAR)
    assert Appraiser(*sizing_year(site, None)[1:]).estimate(100, 0).saved["energy"] == 0
