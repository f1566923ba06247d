"""The model's own plant: what it delivered, what it burnt, and what relieving it saves."""

import re

import numpy as np
import pytest

import cosim
from cosim.studies.running.check import check_site
from cosim.studies.tools.loads import plant_settings, site_loads
from tests.hosts.energyplus import offices
from tests.hosts.energyplus.offices import bare_kwh, boiler, office, site_of
from tests.support import Fixed, meter_totals_kwh

ENGINE = {"capacity_kw": 60, "efficiency": 0.3, "heat_to_power": 2}
FOLLOW = {"generator": [ENGINE], "control": {"strategy": "load-following"}}
COOL = FOLLOW | {"absorption_chiller": {"capacity_kw": 80}, "season": "summer"}


def kwh(result, name):
    return result.timeseries[name].sum() / 4


def gas_saved_kwh(result):
    summary = result.summary
    return summary["baseline_gas_kwh"] - summary["gas_kwh"] + summary["generator_fuel_kwh"]


def says(result, pattern):
    return any(re.search(pattern, each) for each in result.summary["warnings"])


@pytest.mark.parametrize(
    ("text", "plant", "meter", "load", "ours"),
    [
        (offices.HOT_RETURN_RESET, FOLLOW, "Boilers:EnergyTransfer", "heating_kw", "recovered_heat_kw"),
        (offices.BOILER_INLET_RESET, FOLLOW, "Boilers:EnergyTransfer", "heating_kw", "recovered_heat_kw"),
        (offices.CHILLED_RETURN_RESET, COOL, "Chillers:EnergyTransfer", "cooling_kw", "absorption_cooling_kw"),
    ],
    ids=["hot", "boiler inlet", "chilled"],
)
@pytest.mark.slow
def test_a_return_water_reset_does_not_take_our_heat_for_less_load(sites, text, plant, meter, load, ours):
    (delivered_kwh,) = bare_kwh(sites, text, meter, season=plant.get("season", "winter"))
    result = cosim.run(site_of(sites, text, **plant))
    t = result.timeseries
    assert kwh(result, ours) > 0.3 * delivered_kwh
    assert kwh(result, load) == pytest.approx(delivered_kwh, rel=0.01)
    assert (t.zone_mean_c - t.baseline_zone_mean_c).abs().max() < 0.1
    assert result.summary["self_check"]["passed"]


@pytest.mark.parametrize(("capacity_w", "is_short"), [(50_000, True), ("autosize", False)])
def test_the_heating_load_is_what_the_boiler_delivered(sites, capacity_w, is_short):
    text = office(boiler(capacity_w=capacity_w, efficiency=0.9))
    heat_kwh, gas_kwh = bare_kwh(sites, text, "Boilers:EnergyTransfer", "NaturalGas:Facility")
    result = cosim.run(site_of(sites, text, **FOLLOW), static=True)
    t = result.timeseries
    assert kwh(result, "heating_kw") == pytest.approx(heat_kwh, rel=0.005)
    assert result.summary["baseline_gas_kwh"] == pytest.approx(gas_kwh, rel=1e-4)
    assert result.summary["site"]["boiler"]["efficiency"] == pytest.approx(0.9, abs=0.005)
    assert min(t.other_gas_kw.min(), (t.gas_kw - t.generator_fuel_kw).min()) > -1e-9
    assert says(result, "does not meet its heating load") == is_short


def test_the_cooling_load_is_what_the_chiller_delivered(sites):
    text = office(("^Chiller:Electric:EIR,Chiller,Autosize", "Chiller:Electric:EIR,Chiller,100000"))
    cooling_kwh, power_kwh = bare_kwh(sites, text, "Chillers:EnergyTransfer", "Cooling:Electricity", season="summer")
    result = cosim.run(site_of(sites, text, **COOL), static=True)
    assert kwh(result, "cooling_kw") == pytest.approx(cooling_kwh, rel=0.005)
    assert result.summary["site"]["chiller"]["cop"] == pytest.approx(cooling_kwh / power_kwh, rel=0.02)
    assert says(result, "does not meet its cooling load")


@pytest.mark.parametrize(
    ("text", "plant", "meter", "ours"),
    [
        (offices.ENGINE_CHILLER, COOL, "Chillers:EnergyTransfer", "absorption_cooling_kw"),
        (offices.GAS_HEAT_PUMP, FOLLOW, "HeatingCoils:EnergyTransfer", "recovered_heat_kw"),
    ],
    ids=["chiller", "heat pump"],
)
@pytest.mark.slow
def test_gas_fired_sources_are_fitted_on_their_gas(sites, text, plant, meter, ours):
    made_kwh, gas_kwh = bare_kwh(sites, text, meter, "NaturalGas:Facility", season=plant.get("season", "winter"))
    site = site_of(sites, text, **plant)
    static, closed = cosim.run(site, static=True), cosim.run(site)
    assert gas_saved_kwh(static) == pytest.approx(kwh(static, ours) * gas_kwh / made_kwh, rel=0.06)
    assert static.summary["savings"] == pytest.approx(closed.summary["savings"], rel=0.04)


@pytest.mark.slow
def test_oil_has_a_price_and_emissions_in_both_modes(sites):
    text = office(boiler("FuelOilNo2"))
    (oil_kwh,) = bare_kwh(sites, text, "FuelOilNo2:Facility")
    free = cosim.run(site_of(sites, text, **FOLLOW))
    assert says(free, r"costs nothing until fuels\.fuel_oil\.price_per_kwh")
    site = site_of(sites, text, fuels={"fuel_oil": {"price_per_kwh": 0.09, "kg_per_kwh": 0.25}}, **FOLLOW)
    result = cosim.run(site)
    s, left_kwh = result.summary, meter_totals_kwh(result.energyplus_folder)["FuelOilNo2:Facility"]
    assert (s["baseline_fuel_oil_kwh"], s["fuel_oil_kwh"]) == pytest.approx((oil_kwh, left_kwh), rel=1e-4)
    assert s["savings"] - free.summary["savings"] == pytest.approx(0.09 * (oil_kwh - left_kwh), rel=1e-3)
    assert s["baseline_emissions_kg"] == pytest.approx(0.37 * s["baseline_grid_kwh"] + 0.25 * oil_kwh, rel=1e-4)
    static = cosim.run(site, static=True).summary
    assert static["fuel_oil_kwh"] == pytest.approx(oil_kwh - static["recovered_heat_kwh"] / 0.8, rel=0.01)


def test_a_fuel_outside_the_loops_is_billed_and_goes_into_the_load_file(sites):
    text = office(extra="Exterior:FuelEquipment,Grill,Propane,Always On,5000;")
    fuels = {"propane": {"price_per_kwh": 0.1}}
    site = site_of(sites, text, fuels=fuels, generator=[ENGINE | {"fuel": "propane"}])
    result = cosim.run(site, controller=Fixed(generator_kw=30, heating_kw=0))
    # 5 kW for the grill, and 30 / 0.3 for the generator.
    assert meter_totals_kwh(result.energyplus_folder)["Propane:Facility"] == pytest.approx(48 * 105)
    assert (result.summary["baseline_cost"]["fuel"], result.summary["cost"]["fuel"]) == pytest.approx((24, 504))
    assert result.summary["gas_kwh"] == pytest.approx(result.summary["baseline_gas_kwh"])
    on_file = cosim.run(sites.static(site_loads(site)[1], fuels=fuels), strategy="none").summary
    assert on_file["cost"]["fuel"] == pytest.approx(24)


def test_the_load_file_comes_with_the_plants_fuel(sites):
    fitted, _ = site_loads(site_of(sites, office(boiler("Diesel"))))
    assert 'fuel = "diesel"' in plant_settings(fitted)


def test_a_fuel_that_the_model_does_not_burn_is_refused(sites):
    with pytest.raises(cosim.InputError, match=r"boiler\.fuel is 'fuel_oil', but none of the model's heating plant"):
        check_site(site_of(sites, office(), boiler={"fuel": "fuel_oil"}))


@pytest.mark.slow
def test_a_steam_loop_takes_recovered_heat(sites):
    heat_kwh, gas_kwh = bare_kwh(sites, offices.STEAM, "Boilers:EnergyTransfer", "NaturalGas:Facility")
    result = cosim.run(site_of(sites, offices.STEAM, building={"max_water_c": 120}, **FOLLOW))
    t, recovered_kwh = result.timeseries, result.summary["recovered_heat_kwh"]
    assert recovered_kwh == pytest.approx(np.minimum(t.heating_kw, 2 * t.generator_kw).sum() / 4, rel=0.01)
    assert kwh(result, "heating_kw") == pytest.approx(heat_kwh, rel=1e-4)
    metered_kwh = meter_totals_kwh(result.energyplus_folder)["NaturalGas:Facility"]
    assert metered_kwh == pytest.approx(gas_kwh - recovered_kwh / 0.75 + result.summary["generator_kwh"] / 0.3)
    assert not says(result, "steam")


def test_an_electric_steam_boiler_is_relieved_in_the_same_step(sites):
    text = offices.STEAM.replace("Boiler,NaturalGas", "Boiler,Electricity")
    site = site_of(sites, text, building={"max_water_c": 120}, generator=[ENGINE])
    result = cosim.run(site, Fixed(generator_kw=10))
    t = result.timeseries
    assert t.recovered_heat_kw.max() == pytest.approx(20)
    assert np.allclose(t.baseline_grid_kw - t.grid_kw, t.generator_kw + t.recovered_heat_kw / 0.75, atol=0.5)
    assert result.summary["site"]["boiler"]["electric_cop"] == pytest.approx(0.75)


@pytest.mark.slow
def test_steam_needs_heat_that_is_hot_enough(sites):
    unsaid = cosim.run(site_of(sites, offices.STEAM, **FOLLOW), static=True)
    assert unsaid.summary["recovered_heat_kwh"] > 0
    assert says(unsaid, "as steam at 105 °C")
    cool = cosim.run(site_of(sites, offices.STEAM, building={"max_water_c": 95}, **FOLLOW))
    assert cool.summary["recovered_heat_kwh"] < 0.01 * kwh(unsaid, "heating_kw")
    assert says(cool, r"above building\.max_water_c")


@pytest.mark.parametrize("limit", [0.5, 0.8])
@pytest.mark.slow
def test_curtailment_under_a_demand_manager_is_what_the_meter_lost(sites, limit):
    manager = f"""
        DemandManager:Lights,Limiter,,Fixed,60,{limit},,All,,North Lights,South Lights;
        Schedule:Constant,Limit,Any Number,90000;
        DemandManagerAssignmentList,Manager,Electricity:Facility,Limit,1,,,15,All,DemandManager:Lights,Limiter;"""
    measure = {"kw": 20, "plugs_fraction": 0}
    result = cosim.run(site_of(sites, office(extra=manager), "summer", curtailment=[measure]), Fixed(curtail=True))
    t = result.timeseries
    assert np.allclose(t.curtailed_kw, (t.baseline_lights_kw - t.lights_kw).clip(lower=0), atol=1e-6)
    assert says(result, "own DemandManager")
    # At night nothing is held down: 30% of a tenth of 12 W/m² on 4,000 m².
    assert t.curtailed_kw.iloc[0] == pytest.approx(1.44)


@pytest.mark.slow
def test_a_models_own_export_is_reported(sites):
    engine = """
        Generator:InternalCombustionEngine,Own,90000,Own Node,0,1,1,One,Zero,Zero,Zero,Hot,0.01,0.9,1e-6,150,55500,0,,,NaturalGas;
        ElectricLoadCenter:Generators,Own,Own,Generator:InternalCombustionEngine,90000;
        ElectricLoadCenter:Distribution,Own,Own,Baseload,,,,AlternatingCurrent;"""
    (sold_kwh,) = bare_kwh(sites, office(extra=engine), "ElectricitySurplusSold:Facility")
    result = cosim.run(site_of(sites, office(extra=engine)))
    assert result.summary["missed_limits"] == [
        {"limit": "export", "period": "run", "missed_by": pytest.approx(sold_kwh, rel=0.002), "unit": "kWh"}
    ]
    assert says(result, "tariff allows no export. The building's own generation")
