"""What we add changes nothing by itself, and a run says so when the building did change."""

import json
import re
import tarfile

import pytest

import cosim
from cosim.studies.running.check import check_site
from tests.hosts.energyplus import offices
from tests.hosts.energyplus.offices import bare_kwh, boiler, office, site_of
from tests.support import CHP, SHARED, SMALL_OFFICE, Fixed, cli, needs_shared

PLANT = {"generator": [CHP], "absorption_chiller": {"capacity_kw": 50}, "carbon": {"price_per_tonne": 50}}
# A control that stops the boiler's loop heating whenever there is generation on the site.
SPITE = """
EnergyManagementSystem:Sensor,Made,Whole Building,Facility Total Produced Electricity Rate;
EnergyManagementSystem:Actuator,Water,Hot Water Setpoint,Schedule:Constant,Schedule Value;
EnergyManagementSystem:Program,Spite,IF Made > 0,SET Water = 22,ELSE,SET Water = Null,ENDIF;
EnergyManagementSystem:ProgramCallingManager,Spite,BeginTimestepBeforePredictor,Spite;
"""


@pytest.mark.parametrize(
    "text",
    [
        office(extra="Output:Table:SummaryReports,ZoneComponentLoadSummary;"),
        offices.HOT_RETURN_RESET,
        # Names that our own programs might have used.
        office(extra="EnergyManagementSystem:Sensor,rate,Core,Zone Mean Air Temperature;"),
    ],
    ids=["sized twice", "reset", "names"],
)
@pytest.mark.slow
def test_none_saves_exactly_nothing_and_is_the_untouched_model(sites, text):
    untouched = bare_kwh(sites, text, "Electricity:Facility", "NaturalGas:Facility")
    summary = cosim.run(site_of(sites, text, **PLANT), strategy="none").summary
    assert summary["savings"] == 0
    assert [summary["grid_kwh"], summary["gas_kwh"]] == pytest.approx(untouched, rel=1e-5)


@pytest.mark.slow
def test_the_generator_adds_no_node_for_an_airflow_network_to_refuse(sites):
    def nodes(**plant):
        result = cosim.run(site_of(sites, office(), days=(9, 9), **plant), strategy="none")
        return re.findall(r"(?m)^ Node,\d+,([^,]+)", (result.energyplus_folder / "eplusout.bnd").read_text())

    assert nodes(generator=[CHP]) == nodes() != []


@needs_shared
@pytest.mark.slow
def test_a_duct_system_runs_with_a_generator(sites):
    with tarfile.open(SHARED / "models" / "versions.tar.xz") as archive:
        name = next(each for each in archive.getnames() if each.endswith("23.2/AirflowNetwork_Attic_Duct.epJSON"))
        (model := sites.folder / "ducts.epJSON").write_bytes(archive.extractfile(name).read())
    site = sites.building(model=model, days=(9, 9), generator=[{"capacity_kw": 0.1, "efficiency": 0.3}])
    assert cosim.run(site, strategy="load-following").summary["generator_kwh"] > 0


def test_lost_heat_is_a_warning_at_the_top_and_counts_against_comfort(sites, tmp_path):
    result = cosim.run(site_of(sites, office(extra=SPITE), generator=[CHP]), Fixed(generator_kw=40))
    summary = result.summary
    failed = [each["name"] for each in summary["self_check"]["comparisons"] if not each["passed"]]
    assert [name.split(" of ")[0] for name in failed] == [
        "Heat delivered",
        "Daily mean temperature",
        "Occupied hours below setpoint",
    ]
    assert not summary["self_check"]["passed"]
    assert summary["warnings"][0].startswith("Self-check: the building got")
    # The office is occupied for twelve hours a day.
    assert summary["comfort"]["baseline_occupied_hours_below_setpoint"] < 3
    assert 12 < summary["comfort"]["occupied_hours_below_setpoint"] <= 24
    page = (result.save(tmp_path / "out") / "report.html").read_text("utf-8")
    assert page.index("Self-check: the building got") < page.index('<div class="cards">')


def test_what_curtailment_does_to_the_building_is_explained(sites):
    measure = {"kw": 500, "lights_fraction": 0.5, "cooling_setpoint_rise_c": 2}
    summary = cosim.run(site_of(sites, office(), "summer", curtailment=[measure]), Fixed(curtail=True)).summary
    assert summary["comfort"]["occupied_hours_above_setpoint"] > 10
    assert summary["self_check"]["passed"]


@pytest.mark.slow
def test_a_boiler_that_makes_more_than_it_burns_fails(sites):
    generous = (boiler()[0], boiler()[1] + "Generous")
    summary = cosim.run(site_of(sites, office(generous, extra="Curve:Quadratic,Generous,1.375,0,0,0,1;"))).summary
    (failed,) = (each for each in summary["self_check"]["comparisons"] if not each["passed"])
    assert (failed["name"], failed["value"]) == ("Efficiency of Boiler", pytest.approx(0.8 * 1.375))


@pytest.mark.slow
def test_a_model_with_no_electricity(sites):
    kept = r"(Version|Building|Timestep|RunPeriod|GlobalGeo|Site:|Material|WindowMaterial|Construction|Zone,|ZoneList|BuildingSurface|Fenestration|Schedule|Thermostat|ZoneControl)"
    shell = "".join(line for line in office().splitlines(keepends=True) if re.match(kept, line))
    for zone in ("North", "Core", "South"):
        shell += f"""
            ZoneHVAC:EquipmentConnections,{zone},{zone},{zone} In,,{zone} Air,{zone} Out;
            ZoneHVAC:EquipmentList,{zone},SequentialLoad,ZoneHVAC:IdealLoadsAirSystem,{zone},1,1;
            ZoneHVAC:IdealLoadsAirSystem,{zone},,{zone} In;"""
    shell += "Output:Meter,DistrictHeatingWater:Facility,RunPeriod;"
    site = site_of(sites, shell, district={"heating_per_kwh": 0.05})
    check_site(site)
    summary = cosim.run(site).summary
    (heat_kwh,) = bare_kwh(sites, shell, "DistrictHeatingWater:Facility")
    assert (summary["grid_kwh"], summary["cost"]["total"]) == (0, pytest.approx(0.05 * heat_kwh))
    assert "The model uses no electricity." in summary["warnings"]


@pytest.mark.slow
def test_check_refuses_a_model_that_would_not_start_and_a_run_keeps_the_messages(sites, tmp_path):
    model = sites.model((r"Air Loop Inlet,(\s+!- Supply Side Inlet Node Name)", r"Nowhere,\1"), source=SMALL_OFFICE)
    site = sites.building_file(model)
    checked, ran = cli("check", site), cli("run", site, "--out", tmp_path / "out")
    assert (checked.returncode, ran.returncode) == (2, 1)
    (kept,) = (tmp_path / "out").rglob("eplusout.err")
    first = re.search(r"\*\* Severe .*", kept.read_text())[0]
    assert first in checked.stderr
    assert first in ran.stderr
    assert str(kept) in ran.stderr


@pytest.mark.slow
def test_the_summary_is_plain_data(sites, tmp_path):
    result = cosim.run(site_of(sites, office(), **PLANT))
    stored = json.loads((result.save(tmp_path / "out") / "summary.json").read_text("utf-8"))
    assert stored["self_check"] == result.summary["self_check"]
    assert stored["self_check"]["passed"]


def test_a_name_that_a_custom_meter_loses_is_not_lost_in_silence(sites):
    meter = "Meter:Custom,Mine,Electricity,*,Lights Electricity Energy,*,Lights Forgotten Energy;"
    summary = cosim.run(site_of(sites, office(extra=meter), days=(9, 9)), static=True).summary
    assert any("custom meters leave out 1 name " in each for each in summary["warnings"])
