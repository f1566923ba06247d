"""What bounds a size, and what a sizing says of it. Ten years are neither discounted nor taxed."""

from itertools import product

import numpy as np
import pytest

import cosim
from cosim.studies.sizing.catalogue import read_catalogue
from cosim.studies.sizing.design import adding
from cosim.studies.sizing.options import options_for
from tests.hosts.energyplus import own_units
from tests.hosts.energyplus.offices import FLAT_CURVES
from tests.studies.test_sizing import UNTAXED, YEAR, machine
from tests.studies.test_sizing_by_dispatch import shop_file
from tests.support import ENGINE, ROOT, office_loads

HEATED = {"electric_kw": [100] * 8760, "heating_kw": 250}
SELLING = {"energy": [{"rate": 0.2}], "sell_rate": 0.13}
CHP_50 = {"generator": [machine("m", 50, 1000, 0.25, heat_recovery_cost_per_kw=0)]}
"""Its power costs 0.16, less 0.05 while its heat is used. So exports pay up to 250 kW."""
TEMPLATE = [ENGINE | {"heat_to_power": 1, "capital_cost_per_kw": 1000, "owned": False}]


def sized(sites, offers, method="der-cam", loads=HEATED, sizing=None, **sections):
    sections |= {"generator": TEMPLATE} if method == "ornl" else {}
    path = shop_file(sites, offers, loads, sizing={"method": method} | (sizing or {}), **{"tariff": SELLING} | sections)
    return cosim.size(path, estimate=True)


@pytest.mark.parametrize("method", ["ornl", "der-cam"])
def test_a_generator_passes_the_peak_load_where_exports_pay(sites, method):
    found = sized(sites, CHP_50, method).summary
    assert (found["generator_kw"], found["bounds"]) == (pytest.approx(250, abs=0.5), [])
    assert found["npv"] == pytest.approx(87_600 * (100 * 0.09 + 150 * 0.02) - 250_000, rel=1e-3)


@pytest.mark.parametrize("method", ["ornl", "der-cam"])
@pytest.mark.parametrize(("limits", "kw", "cost"), [([0, 150], 150, 75_200), ([400, 500], 400, 150_000)])
@pytest.mark.slow
def test_a_limit_that_binds_is_named_with_its_cost(sites, tmp_path, method, limits, kw, cost):
    result = sized(sites, CHP_50, method, sizing={"limits": {"generator": limits}})
    (bound,) = result.summary["bounds"]
    assert (bound["size"], bound["npv_cost"]) == pytest.approx((kw, cost), rel=0.005)
    assert "is at sizing.limits.generator" in (result.save(tmp_path / "out") / "report.html").read_text("utf-8")[:9000]


@pytest.mark.slow
def test_a_size_with_no_best_is_said_to_have_none(sites):
    offers = {"pv": {"cost_per_unit": 100, "life_years": 10, "source": "test"}}
    (bound,) = sized(sites, offers, pv={"capacity_kw": 0, "weather": "Phoenix"}).summary["bounds"]
    assert (bound["technology"], bound["limit"]) == ("pv", None)


@pytest.mark.slow
def test_a_least_size_is_bought_at_a_loss(sites):
    path = shop_file(sites, {"generator": [machine("m", 50, 9000, 0.25)]}, sizing={"limits": {"generator": [60, 200]}})
    found = cosim.size(path, workers=1).summary
    assert (found["generator_kw"], found["npv"]) == (100, pytest.approx(87_600 * 4 - 900_000))
    assert found["first_year"]["before"]["peak_kw"] - found["first_year"]["after"]["peak_kw"] == 100


def test_free_gas_and_kinds_that_a_method_cannot_size_are_named(sites):
    assert "gas has no price" in sized(sites, CHP_50, gas=None).summary["left_out"][0]
    with pytest.raises(cosim.InputError, match="gas has no price"):
        sized(sites, CHP_50, "ornl", gas=None)
    found = sized(sites, CHP_50, "ornl", pv={"capacity_kw": 0, "weather": "Phoenix"}).summary
    assert "The site file's pv" in found["left_out"][0]


def test_a_heat_pump_and_ice_may_be_bought(sites):
    """The pump's heat costs 0.1 / 3.3 against 0.05. Ice takes 50 kW of cooling off four dear hours."""
    offer = {"cost_per_unit": 10, "life_years": 10, "source": "test", "hours": 1}
    offers = CHP_50 | {"heat_pump": offer, "ice_storage": offer | {"keys": {"loss_per_hour": 0}}}
    tariff = {"energy": [{"rate": 0.5, "hours": "12:00-16:00"}, {"rate": 0.1}]}
    only = {"technologies": ["heat_pump", "ice_storage"]}
    found = sized(sites, offers, loads=HEATED | {"cooling_kw": 50}, sizing=only, tariff=tariff).summary
    assert found["sizes"] == pytest.approx({"heat_pump": 250, "ice_storage": 200}, abs=0.2)


@pytest.mark.slow
def test_pv_is_sized_to_reach_a_carbon_limit(sites):
    """It pays only by the penalty, which ends once it has made a tenth of the load."""
    offers = {"pv": {"cost_per_unit": 4000, "life_years": 10, "source": "test"}}
    carbon = {"grid_kg_per_kwh": 1, "limit_kg": 876_000 * 0.9, "penalty_per_tonne": 500}
    keys = {"pv": {"capacity_kw": 0, "weather": "Phoenix"}, "carbon": carbon, "tariff": {"energy": [{"rate": 0.1}]}}
    design = sized(sites, offers, loads=[100] * 8760, **keys).site
    assert cosim.run(design).summary["pv_kwh"] == pytest.approx(87_600, rel=0.01)


@pytest.mark.slow
def test_the_winner_gets_its_true_years(sites, tmp_path):
    offer = {"cost_per_unit": 500, "life_years": 10, "source": "test", "keys": {"degradation_per_year": 0.02}}
    keys = {"pv": {"capacity_kw": 0, "weather": "Phoenix"}, "sizing": {"limits": {"pv": [0, 50]}}}
    result = cosim.size(shop_file(sites, {"pv": offer}, [100] * 8760, **keys), workers=1)
    first = result.summary["savings"]
    assert result.summary["npv"] == pytest.approx(first * (1 - 0.98**10) / 0.02 - 25_000)
    assert first == pytest.approx(cosim.run(result.site).summary["savings"])
    assert "A week of dispatch" in (result.save(tmp_path / "out") / "report.html").read_text("utf-8")


def test_365_days_of_a_leap_year_will_do(sites):
    found = sized(sites, CHP_50, loads=[100] * 8760, start="2024-01-01").summary
    assert found["npv"] == pytest.approx(87_600 * 4 - 100_000)


def test_the_catalogue_follows_reopts_use_of_its_figures(sites):
    site = sites.static(office_loads(1))
    options = {each.name: each for each in options_for(site, read_catalogue(None), office_loads(1))}
    battery = options["battery"].entry(1000)
    assert (battery.life_years, battery.om_per_year) == (25, pytest.approx(0.025 * battery.capital_cost, rel=0.005))
    offers = {"generator": [machine("m", 100, 1, 0.25, heat_recovery_cost_per_kw=0, cooling_thermal_factor=0.8)]}
    offers["absorption_chiller"] = {"cost_per_unit": 1, "life_years": 10, "source": "test", "keys": {"cop": 0.75}}
    design = sized(
        sites, offers, loads={"electric_kw": [200] * 8760, "cooling_kw": 200}, tariff={"energy": [{"rate": 0.2}]}
    )
    assert design.site.absorption_chiller.cop == 0.6


@pytest.mark.slow
def test_a_models_own_generator_stays_in_the_design(sites):
    model = sites.model(extra=own_units.engine() + FLAT_CURVES)
    offers = sites.write(generator=[machine("m", 1, 500, 0.25, max_units=1)])
    site = sites.write(
        building={"model": str(model), "weather": "Chicago"},
        tariff={"energy": [{"rate": 0.2}], "sell_rate": 0.2},
        gas={"price_per_kwh": 0.04},
        generator=[{"existing": "Engine"}],
        economics=UNTAXED,
        control={"strategy": "deterministic"},
        sizing={"method": "der-cam", "catalogue": str(offers)},
    )
    result = cosim.size(site, workers=1, closed_loop=False)
    assert result.summary["npv"] == pytest.approx(3504 - 500, rel=0.01)
    assert [unit.existing for unit in result.site.existing] == ["Engine"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_no_design_of_a_coarse_enumeration_beats_the_recommendation(sites, seed):
    random = np.random.default_rng(seed)
    machines = [
        machine(name, kw, int(random.uniform(1200, 2600)), random.uniform(0.28, 0.38))
        for name, kw in (("a", 40), ("b", 110))
    ]
    offers = {
        "generator": machines,
        "pv": {"cost_per_unit": int(random.uniform(900, 1800)), "life_years": 10, "source": "test"},
    }
    tariff = {"energy": [{"rate": round(random.uniform(0.14, 0.2), 3), "hours": "08:00-20:00"}, {"rate": 0.1}]}
    loads = office_loads(365, **YEAR, seed=seed)
    keys = {"tariff": tariff, "pv": {"capacity_kw": 0, "weather": "Phoenix"}}
    site = cosim.load_site(shop_file(sites, offers, loads, "make-or-buy", **keys))
    found = cosim.size(site, workers=1).summary
    options = options_for(site, read_catalogue(site.sizing.catalogue), loads)
    designs = (
        adding(site, [option.entry(amount) for option, amount in zip(options, amounts, strict=True) if amount])
        for amounts in product((0, 2, 4), (0, 1), (0, 100, 200))
        if any(amounts)
    )
    best = max(cosim.run(design).summary["economics"]["npv"] for design in designs)
    assert best <= found["npv"] + 0.03 * found["capital_cost"]


@pytest.mark.slow
def test_a_sizing_runs_on_a_local_dask_cluster(sites, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    path = shop_file(sites, {"generator": [machine("m", 100, 1000, 0.25)]}, [100] * 8760)
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        found = cosim.size(path, scheduler=cluster.scheduler_address).summary
    assert found["npv"] == pytest.approx(87_600 * 4 - 100_000)


def test_the_site_files_own_quote_takes_the_place_of_the_catalogues(sites):
    battery = {"capacity_kwh": 0, "capital_cost_per_kwh": 123, "fade_per_year": 0.02}
    site = sites.static([100] * 24, battery=battery)
    loads = cosim.read_loads(site.loads.file)
    bought = next(each for each in options_for(site, read_catalogue(None), loads) if each.section == "battery").entry(
        10
    )
    assert (bought.installed_cost, bought.fade_per_year) == (1230, 0.02)
