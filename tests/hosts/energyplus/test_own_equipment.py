"""`existing`: the model's own generators and batteries. `own_units.py` works out each one's figures."""

import pytest

import cosim
from cosim.errors import CosimWarning, InputError
from cosim.hosts.energyplus.buildings.building import Building
from cosim.studies.results.purchases import owned_only, purchases
from cosim.studies.running.check import check_site
from tests.hosts.energyplus import own_units as own
from tests.hosts.energyplus.offices import DAYS, bare_kwh, office, site_of
from tests.support import ENGINE, Fixed, meter_totals_kwh

DAY = (DAYS[0], DAYS[0])
PIPED = "0.003,Unit Inlet,Unit Outlet"
OWN_CONTROL = """
EnergyManagementSystem:Actuator,Asked,Engine,On-Site Generator Control,Requested Power;
EnergyManagementSystem:Program,Hold,SET Asked = 30000;
EnergyManagementSystem:ProgramCallingManager,Holding,BeginTimestepBeforePredictor,Hold;"""


def keys(unit, *names):
    return [unit[name] for name in names]


def test_an_engine_is_taken_from_its_own_control_and_billed_on_both_sides(sites):
    text = office(extra=own.engine() + OWN_CONTROL)
    rates = [{"rate": 0.2, "hours": "09:00-17:00"}, {"rate": 0.05}]
    tariff = {"energy": rates, "sell_rate": 0, "standby": {"reservation_per_kw": 31}}
    generator = [{"existing": "engine", "om_per_kwh": 0.01, "start_cost": 2}]
    site = site_of(sites, text, tariff=tariff, generator=generator, control={"strategy": "deterministic"})
    result = cosim.run(site)
    summary, frame = result.summary, result.timeseries

    fitted = keys(summary["site"]["generator"][0], "capacity_kw", "min_load", "efficiency", "no_load_fuel")
    assert fitted == pytest.approx([40, 0.25, 40 / 120, 20 / 120], rel=1e-4)
    # Its power costs 3 · 0.03 + 0.01 a kWh, which pays only at the higher rate.
    assert frame["generator_kw"].tolist() == pytest.approx([40 * (9 <= hour < 17) for hour in frame.index.hour])
    assert summary["generator_fuel_kwh"] == pytest.approx(120 * 16)
    assert summary["cost"]["om"] == pytest.approx(0.01 * 40 * 16 + 2 * 2)
    assert summary["baseline_cost"]["om"] == pytest.approx(0.01 * 30 * 48 + 2)
    # Two days of January's 31.
    assert [summary[side]["standby"] for side in ("cost", "baseline_cost")] == pytest.approx([40 * 2] * 2)
    meters = ("ElectricityNet:Facility", "NaturalGas:Facility")
    assert keys(summary, "baseline_grid_kwh", "baseline_gas_kwh") == pytest.approx(bare_kwh(sites, text, *meters), 1e-4)
    assert keys(summary, "grid_kwh", "gas_kwh") == pytest.approx(
        keys(meter_totals_kwh(result.energyplus_folder), *meters)
    )
    assert summary["self_check"]["passed"]

    site = site_of(sites, text, tariff=tariff, generator=[{"existing": "Engine", "capacity_kw": 20}])
    with pytest.warns(CosimWarning, match="capacity_kw = 20, but the model's is 40"):
        shown = str(check_site(site))
    # At 20 kW it burns 70, and its lowest output is still 10.
    assert all(each in shown for each in ("capacity_kw = 20,", "efficiency = 0.285714", "min_load = 0.5"))


@pytest.mark.slow
def test_recovered_heat_is_valued_and_enters_the_loop_once(sites):
    text = own.on_the_return("InternalCombustionEngine", "Engine", own.engine(PIPED))
    # Power costs 0.09 a kWh, less 1.2 / 0.8 · 0.03 for its heat. The new engine is too dear, but brings a link.
    generator = [{"existing": "Engine"}, ENGINE | {"heat_to_power": 1, "om_per_kwh": 1}]
    tariff = {"energy": [{"rate": 0.07}], "sell_rate": 0}
    result = cosim.run(site_of(sites, text, days=DAY, tariff=tariff, generator=generator), strategy="deterministic")
    frame = result.timeseries
    assert result.summary["site"]["generator"][0]["heat_to_power"] == pytest.approx(0.4 * 120 / 40, rel=1e-3)
    day = frame.between_time("10:00", "16:00")
    assert day["generator_1_kw"].tolist() == pytest.approx([40] * len(day))
    assert day["recovered_heat_kw"].mean() == pytest.approx(48, rel=1e-3)
    assert day["boiler_gas_kw"].mean() == pytest.approx((day["heating_kw"].mean() - 48) / 0.8, rel=0.1)
    assert not frame.between_time("00:00", "04:00")["generator_kw"].any()
    assert result.summary["self_check"]["passed"]


@pytest.mark.slow
def test_turbines_micro_chp_and_batteries(sites):
    units = own.MICRO_CHP + own.TURBINE + own.MICROTURBINE + own.DC_BANK + own.LITHIUM_BANK
    text = own.on_the_return("MicroCHP", "Micro", units)
    generator = [{"existing": name} for name in ("Turbine", "Microturbine", "Micro")]
    battery = [{"existing": "Bank", "om_per_kwh": 0.1}, {"existing": "Cells"}]
    tariff = {"energy": [{"rate": 0.1}], "sell_rate": 0.1}
    site = site_of(sites, text, days=DAY, tariff=tariff, generator=generator, battery=battery)

    def command(seen):
        return cosim.Command(generator_kw=[20, 9, 5], setpoints={"battery_1": -20 if seen.time.hour < 12 else 18})

    result = cosim.run(site, Fixed(command))
    summary, frame = result.summary, result.timeseries
    turbine, microturbine, micro = summary["site"]["generator"]
    assert keys(turbine, "capacity_kw", "min_load", "efficiency", "fuel") == [30, 0.5, 0.25, "propane"]
    assert keys(microturbine, "capacity_kw", "efficiency", "no_load_fuel") == pytest.approx([18, 0.27 * 0.9, 0.1])
    # Methane's heating values are 50.0 and 55.5 MJ/kg.
    assert keys(micro, "capacity_kw", "min_load", "efficiency") == pytest.approx([10, 0.3, 0.25 * 50 / 55.5], rel=0.01)
    assert [frame[f"generator_{n}_kw"].iloc[-1] for n in (1, 2, 3)] == pytest.approx([20, 9, 5])
    assert summary["propane_kwh"] == pytest.approx(4 * 20 * 24)

    names = ("capacity_kwh", "charge_kw", "discharge_kw", "charge_efficiency", "discharge_efficiency")
    bank, cells = summary["site"]["battery"]
    # The cells' voltage lies between the nominal 3.342 V and the full 4.2 V.
    assert 0.8 * 89 < cells["capacity_kwh"] < 0.8 * 89 * 4.2 / 3.342
    assert keys(bank, *names) == pytest.approx([80, 40 / 0.95, 27, 0.855, 0.72], rel=1e-5)
    assert frame["battery_1_usable_kwh"].max() == pytest.approx(80)
    assert summary["cost"]["om"] == pytest.approx(0.1 * 80 * 0.8 * 0.9)
    # Its own scheme takes in 60 kWh at the terminals, and empties it.
    assert summary["baseline_cost"]["om"] == pytest.approx(0.1 * 60 * 0.9 * 0.8 * 0.9)
    assert summary["self_check"]["passed"]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"generator": {"existing": "Engin"}}, "generator.existing is 'Engin'.*Its own are: Engine, Turbine"),
        ({"battery": {"existing": "Engine"}}, "which is a Generator:InternalCombustionEngine, and no battery"),
        ({"generator": [{"existing": "Engine"}, {"existing": "ENGINE"}]}, "two of generator"),
        ({"generator": {"existing": "Engine", "count": 2}}, "names one unit"),
        ({"generator": {"existing": "Engine", "owned": False}}, "Remove owned"),
    ],
)
def test_refusals(sites, sections, message):
    text = own.on_the_return("InternalCombustionEngine", "Engine", own.engine(PIPED) + own.TURBINE)
    with pytest.raises(InputError, match=message):
        Building(site_of(sites, text, **sections))


def test_a_load_file_has_no_existing_units(sites):
    with pytest.raises(InputError, match=r"\[loads\] has no model"):
        sites.static([100] * 24, generator={"existing": "Engine"})


def test_an_existing_unit_is_never_bought(sites):
    site = sites.building(generator=[{"existing": "Engine", "capital_cost": 1e5}, ENGINE | {"name": "new"}])
    assert [unit.name for unit in purchases(site)] == ["new"]
    assert [unit.existing for unit in owned_only(site).units] == ["Engine"]
    assert "capacity_kw" not in site.with_defaults()["generator"][0]
