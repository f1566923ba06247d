"""The model's own ice and chilled-water tanks, and a chiller that cannot meet its load alone."""

import tarfile

import pytest

import cosim
from cosim.errors import InputError
from tests.hosts.energyplus.offices import office, site_of
from tests.support import SHARED, Fixed, column, meter_totals_kwh, needs_shared

AFTERNOON = {"days": "weekdays", "hours": "13:00-17:00"}
TARIFF = {"energy": [{"rate": 0.35, **AFTERNOON}, {"rate": 0.08}]}
BY_SETPOINTS = (
    r"^PlantEquipmentOperationSchemes,Cooling Chiller Operation,.*",
    "PlantEquipmentOperationSchemes,Cooling Chiller Operation,PlantEquipmentOperation:ComponentSetpoint,Both,Always On;",
)
IN_SERIES = (
    (r"Pipe:Adiabatic,ChW Supply Outlet Pipe,(ChW Supply Outlet Pipe Inlet,ChW Supply Outlet;\nPipe).*", r"ThermalStorage:Ice:Simple,Ice,\1;"),
    (r"^Pipe;", "ThermalStorage:Ice:Simple,Ice,IceOnCoilInternal,6,ChW Supply Outlet Pipe Inlet,ChW Supply Outlet;"),
    (r"Water,(,Cooling Chiller Operation,ChW Supply Outlet,98),1,", r"UserDefinedFluidType,Brine\1,-6,"),
    (r"0.035,1,3,LeavingSetpointModulated", "0.035,1,-6,ConstantFlow"),
)  # fmt: skip
PLANT = """
FluidProperties:GlycolConcentration,Brine,EthyleneGlycol,,0.3;
PlantEquipmentOperation:ComponentSetpoint,Both,Chiller:Electric:EIR,Chiller,Chiller ChW Inlet,Chiller ChW Outlet,autosize,
Cooling,ThermalStorage:Ice:Simple,Ice,ChW Supply Outlet Pipe Inlet,ChW Supply Outlet,0.015,Dual;
"""
AHEAD_OF_A_SMALL_CHILLER = (
    (r"^(Branch,ChW Supply Inlet Branch.*);", r"\1,ThermalStorage:Ice:Simple,Ice,ChW Pump Outlet,Ice Outlet;"),
    (r"^(Chiller:Electric:EIR,Chiller),Autosize", r"\1,130000"),
    *IN_SERIES[2:],
    BY_SETPOINTS,
)
PLANT_AHEAD = """
FluidProperties:GlycolConcentration,Brine,EthyleneGlycol,,0.3;
ThermalStorage:Ice:Simple,Ice,IceOnCoilInternal,6,ChW Pump Outlet,Ice Outlet;
SetpointManager:Scheduled,Ice,Temperature,Chilled Water Setpoint,Ice Outlet;
PlantEquipmentOperation:ComponentSetpoint,Both,ThermalStorage:Ice:Simple,Ice,ChW Pump Outlet,Ice Outlet,0.015,Dual,
Chiller:Electric:EIR,Chiller,Chiller ChW Inlet,Chiller ChW Outlet,autosize,Cooling;
"""


def with_ice(sites, *changes, name="Ice"):
    text = office(*IN_SERIES, *changes, extra=PLANT)
    return site_of(sites, text, "summer", (9, 11), tariff=TARIFF, ice_storage={"existing": name})


def test_ice_is_made_at_night_and_melted_in_the_dear_hours(sites):
    result = cosim.run(with_ice(sites, BY_SETPOINTS))
    summary, frame = result.summary, result.timeseries
    is_dear = (frame.index.hour >= 13) & (frame.index.hour < 17)
    assert frame["chiller_electric_kw"][is_dear].sum() < 0.5 * frame["baseline_chiller_electric_kw"][is_dear].sum()
    assert frame["ice_storage_kw"][frame["baseline_chiller_electric_kw"] == 0].min() < -50
    assert summary["site"]["ice_storage"]["capacity_kwh"] == pytest.approx(0.92 * 6e9 / 3.6e6, rel=0.01)
    assert summary["savings"] > 0 and summary["self_check"]["passed"]
    assert meter_totals_kwh(result.energyplus_folder)["ElectricityNet:Facility"] == pytest.approx(summary["import_kwh"])


@pytest.mark.slow
def test_ice_ahead_of_a_small_chiller_takes_just_the_load_beyond_its_capacity(sites):
    text = office(*AHEAD_OF_A_SMALL_CHILLER, extra=PLANT_AHEAD)
    summary = cosim.run(site_of(sites, text, "summer", (9, 11), tariff=TARIFF, ice_storage={"existing": "Ice"})).summary
    chiller = summary["site"]["chiller"]
    assert chiller["limits_load"] and chiller["capacity_kw"] == pytest.approx(130, rel=0.05)
    assert summary["savings"] > 0 and summary["self_check"]["passed"]
    assert summary["comfort"]["occupied_hours_above_setpoint"] <= 1


@pytest.mark.parametrize(
    ("changes", "name", "cause"),
    [
        ((), "Ice", "does not go by its plant's setpoints"),
        ((BY_SETPOINTS,), "Ise", "no such ice tank.*Its own are: Ice"),
    ],
)
def test_a_tank_that_cannot_be_driven_is_refused(sites, changes, name, cause):
    with pytest.raises(InputError, match=cause):
        cosim.run(with_ice(sites, *changes, name=name))


def test_an_fmu_is_refused(sites):
    with pytest.raises(InputError, match="own tanks"):
        cosim.export_fmu(with_ice(sites, BY_SETPOINTS), sites.folder / "ice.fmu")


def short_of_capacity(sites):
    """30 kWh of the last two hours are beyond the chiller, and the hour before them is the dearest."""
    loads = {"electric_kw": [50] * 4, "cooling_kw": [0, 40, 70, 60]}
    tariff = {"energy": [{"rate": 1, "hours": "01:00-02:00"}, {"rate": 0.1}]}
    chiller = {"cop": 5, "capacity_kw": 50, "limits_load": True}
    return sites.static(loads, tariff=tariff, chiller=chiller, chilled_water_tank={"capacity_kwh": 40})


@pytest.mark.parametrize(("strategy", "given_kw"), [("perfect", [-40, 10, 20, 10]), ("economic", [-40, 0, 20, 10])])
def test_a_store_is_kept_for_the_load_beyond_the_chillers_capacity(sites, strategy, given_kw):
    result = cosim.run(short_of_capacity(sites), strategy=strategy)
    assert column(result, "chilled_tank_kw") == given_kw
    assert column(result, "unmet_cooling_kw") == [0] * 4


def test_load_beyond_the_capacity_is_reported_as_unmet(sites):
    result = cosim.run(short_of_capacity(sites), Fixed())
    assert column(result, "unmet_cooling_kw") == column(result, "baseline_unmet_cooling_kw") == [0, 0, 20, 10]
    assert any("30.0 kWh of cooling" in each and "at its capacity" in each for each in result.summary["warnings"])


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "section", "name"),
    [
        ("5ZoneDetailedIceStorageSimpleCtrl", "ice_storage", "Ice Tank"),
        ("5ZoneVAV-ChilledWaterStorage-Mixed", "chilled_water_tank", "Chilled Water Storage Tank 1"),
    ],
)
def test_the_engines_own_examples_save_and_keep_their_comfort(sites, model, section, name):
    with tarfile.open(SHARED / "plant" / "models.tar.xz") as archive:
        member = next(each for each in archive if each.name.endswith(f"{model}.epJSON"))
        (path := sites.folder / "model.epJSON").write_bytes(archive.extractfile(member).read())
    summary = cosim.run(sites.building(model=path, tariff=TARIFF, **{section: {"existing": name}})).summary
    comfort = summary["comfort"]
    assert summary["savings"] > 0 and summary["self_check"]["passed"]
    assert comfort["occupied_hours_above_setpoint"] <= comfort["baseline_occupied_hours_above_setpoint"] + 1
