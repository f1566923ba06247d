"""Models and weather as users bring them."""

import re
import runpy
from datetime import date

import idfkit
import numpy as np
import pytest

import cosim
from cosim.hosts.energyplus.buildings.building import Building
from cosim.io import bundled
from cosim.sites.file import site_from
from cosim.studies.running.check import check_site
from tests.support import CHP, FLAT, ROOT, SMALL_OFFICE, Fixed, meter_totals_kwh, run_untouched

DAY = {"days": (3, 3)}
LAMP = "Exterior:Lights,Lamp,{},1000;"


def edited(sites, edit, name="model.idf"):
    model = idfkit.load_idf(str(SMALL_OFFICE))
    edit(model)
    (sites.folder / name).write_text(idfkit.write_idf(model) if name.endswith("idf") else idfkit.write_epjson(model))
    return sites.folder / name


def grid_kwh(sites, **sections):
    return cosim.run(sites.building(**DAY | sections), controller=Fixed()).summary["grid_kwh"]


def prototype(name, **building):
    return site_from({"building": {"model": name, "weather": "Denver"} | building, "tariff": FLAT})


def test_loops_are_found_by_what_they_are():
    loops = Building(prototype("ASHRAE901_OfficeLarge")).loops
    assert {loop.name: loop.kind for loop in loops.used} == {
        "SHWSys1": "heating",
        "HeatSys1": "heating",
        "CoolSys1_Demand": "cooling",
    }
    assert "heat-pump source" in loops.left_alone["Single Water Plant Loop"]
    assert all(kind.startswith("chiller") for kind, _ in loops.of("cooling")[0].sources)
    hospital = Building(prototype("ASHRAE901_Hospital")).loops
    assert {"Heat Recovery Water Loop", "CoolSys1_Supply"} <= hospital.left_alone.keys()


def test_the_site_file_can_choose_the_loops():
    loops = Building(prototype("RefBldgLargeHotel", heating_loops=["swhsys1"], cooling_loops=[])).loops
    assert [loop.name for loop in loops.used] == ["SWHSys1"]
    with pytest.raises(cosim.InputError, match="Did you mean 'HeatSys1'"):
        Building(prototype("RefBldgLargeHotel", heating_loops=["HeatSys"]))


def test_equipment_with_nothing_to_connect_to_is_refused_before_simulating(monkeypatch, tmp_path):
    monkeypatch.setenv("COSIM_CACHE", str(tmp_path / "cache"))
    site = cosim.load_site("office", {"building.model": "RefBldgStripMall"})
    for action in (check_site, cosim.run):
        with pytest.raises(cosim.InputError, match=r"needs a chilled-water loop.*Remove \[absorption_chiller\]"):
            action(site)
    assert not (tmp_path / "cache").exists()


@pytest.mark.slow
def test_epjson_and_templates_give_the_same_building(sites):
    plain = grid_kwh(sites, generator=[CHP])
    assert grid_kwh(sites, model=edited(sites, lambda _: None, "model.epJSON"), generator=[CHP]) == pytest.approx(
        plain, rel=1e-4
    )
    assert grid_kwh(sites, model=ROOT / "idf" / "small_office_template.idf", generator=[CHP]) == pytest.approx(
        plain, rel=1e-3
    )


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
@pytest.mark.slow
def test_windows_files_in_odd_folders_with_a_schedule_file(sites, encoding):
    folder = sites.folder / "Bâtiment A, été"
    (folder / "données").mkdir(parents=True)
    (folder / "données" / "lampe é.csv").write_text("0.5\n" * 8760)
    extra = "Schedule:File,Éclairage,,données\\lampe é.csv,1,0;" + LAMP.format("Éclairage")
    text = (
        (SMALL_OFFICE.read_text() + extra)
        .replace("North", "Nörd")
        .replace("Nörd Axis", "North Axis")
        .replace("\n", "\r\n")
    )
    (model := folder / "modèle.idf").write_bytes(text.encode(encoding))
    before = sorted((path, path.stat().st_mtime_ns) for path in folder.rglob("*"))
    controller = Fixed(curtail=True)
    result = cosim.run(
        sites.building(model=model, curtailment=[{"kw": 1, "zones": "nörd"}], **DAY), controller=controller
    )
    assert result.summary["baseline_grid_kwh"] == pytest.approx(grid_kwh(sites) + 12)
    assert "Nörd" in controller.seen[0].zone_temperatures_c
    assert result.summary["curtailed_kwh"] > 10
    assert before == sorted((path, path.stat().st_mtime_ns) for path in folder.rglob("*"))


@pytest.mark.parametrize("steps", [1, 60])
@pytest.mark.slow
def test_any_timestep(sites, steps):
    model = edited(sites, lambda m: setattr(next(iter(m["Timestep"])), "number_of_timesteps_per_hour", steps))
    result = cosim.run(sites.building(model=model, generator=[CHP], **DAY))
    assert len(result.timeseries) == 24 * steps
    assert result.summary["gas_kwh"] == pytest.approx(meter_totals_kwh(result.energyplus_folder)["NaturalGas:Facility"])


def test_several_run_periods_become_one():
    with pytest.warns(cosim.CosimWarning, match="has 3 run periods"):
        timeline = Building(prototype("ASHRAE901_Warehouse")).timeline
    # The model starts on a Sunday, as 2017 did.
    assert timeline.start.date() == date(2017, 1, 1)
    assert timeline.index[-1].month > 6


@pytest.mark.parametrize(
    ("own_weather", "start", "end"),
    [
        (None, date(2020, 2, 28), date(2020, 3, 1)),
        (None, date(2018, 12, 30), date(2019, 1, 1)),
        ((date(2020, 1, 1), date(2020, 12, 31)), date(2020, 2, 28), date(2020, 3, 1)),
        ((date(2020, 1, 1), date(2020, 12, 31)), date(2019, 2, 27), date(2019, 3, 1)),
        ((date(2018, 6, 1), date(2020, 5, 31)), date(2019, 12, 30), date(2020, 1, 1)),
    ],
)
@pytest.mark.slow
def test_leap_years_new_year_and_actual_years(sites, own_weather, start, end):
    weather = "Chicago"
    if own_weather:
        runpy.run_path(str(ROOT / "weather" / "generate.py"))["write_epw"](
            weather := sites.folder / "own.epw", *own_weather
        )
    t = cosim.run(
        sites.building(building={"weather": str(weather)}, period={"start": start, "end": end}), static=True
    ).timeseries
    assert len(t) == 3 * 96
    is_busy = t.electric_kw[t.index.hour == 11].resample("D").mean() > 90
    assert is_busy.tolist() == [day < 5 for day in is_busy.index.day_of_week]


def test_weather_that_does_not_cover_the_period(sites):
    with pytest.raises(cosim.InputError, match="has no weather for 15 July 2018"):
        cosim.run(sites.building(days=(10, 20)))


def test_a_version_too_old_is_named_with_the_way_forward(sites):
    model = sites.model((r"Version,\s*25\.2", "Version,8.8"))
    with pytest.raises(cosim.InputError, match=r"for EnergyPlus 8.8, and the oldest.* is 8.9.*IDFVersionUpdater"):
        cosim.run(sites.building(model=model))


def test_an_installed_engine_is_used_in_place_of_the_bundled_one(sites):
    installed = sites.folder / "EnergyPlus-25-2-0"
    (installed / "pyenergyplus").mkdir(parents=True)
    for path in bundled.engine_folder().glob("pyenergyplus/*.py"):
        (installed / "pyenergyplus" / path.name).write_text(path.read_text())
    with pytest.raises(cosim.RunError, match="EnergyPlus-25-2-0"):
        grid_kwh(sites, building={"energyplus": str(installed)})
    for library in bundled.engine_folder().glob("*nergy[Pp]lus[aA][pP][iI]*"):
        (installed / library.name).symlink_to(library)
    assert grid_kwh(sites, building={"energyplus": str(installed)}) == grid_kwh(sites)


OWN_PLANT = """
Curve:Quadratic,Eff,0.3,0,0,0,1; Curve:Quadratic,None,0,0,0,0,1; Curve:Quadratic,Hot,400,0,0,0,1;
Generator:InternalCombustionEngine,Theirs,10000,Node,0,1,1,Eff,None,None,None,Hot,0.01,0.9,1e-6,150,55500,0,,,NaturalGas;
ElectricLoadCenter:Generators,Theirs,Theirs,Generator:InternalCombustionEngine,10000;
ElectricLoadCenter:Distribution,Theirs,Theirs,Baseload,,,,AlternatingCurrent;
"""


def test_a_models_own_generator_is_kept_in_both_runs(sites):
    site = sites.building(
        model=sites.model(extra=OWN_PLANT), generator=[CHP | {"min_load": 0, "heat_to_power": 0}], **DAY
    )
    summary = cosim.run(site, controller=Fixed(generator_kw=5)).summary
    assert summary["baseline_grid_kwh"] == pytest.approx(grid_kwh(sites) - 240)
    assert (summary["generator_kwh"], summary["baseline_grid_kwh"] - summary["grid_kwh"]) == pytest.approx((120, 120))


def shed_kw(sites, model, **measure):
    t = cosim.run(
        sites.building(model=model, curtailment=[{"kw": 999, "plugs_fraction": 0} | measure], **DAY),
        Fixed(curtail=True),
    ).timeseries
    assert np.allclose(t.curtailed_kw, t.baseline_lights_kw - t.lights_kw, atol=1e-6)
    return t.curtailed_kw


def only_these_lights(sites, extra):
    model = edited(sites, lambda m: [m.removeidfobject(each) for each in list(m["Lights"])])
    return sites.model(source=model, extra="Schedule:Constant,Lit,,1;" + extra, name="lit.idf")


def test_part_of_a_zone_list_with_a_multiplier(sites):
    model = only_these_lights(
        sites,
        "ZoneList,All,North,Core,South; Lights,Lamps,All,Lit,LightingLevel,1000; ZoneList,Twice,South; ZoneGroup,G,Twice,2;",
    )
    assert shed_kw(sites, model, zones="*th").round(6).unique().tolist() == [0.9]
    with pytest.raises(cosim.InputError, match=r"matches no zone.* Did you mean 'North'"):
        shed_kw(sites, model, zones="Norht")


def test_lights_in_spaces(sites):
    spaces = "Space,Desk,Core; Space,Hall,North; SpaceList,Both,Desk,Hall;"
    model = only_these_lights(sites, spaces + "Lights,A,Both,Lit,Watts/Area,,10; Lights,B,Desk,Lit,LightingLevel,500;")
    document = idfkit.load_idf(str(model))
    for surface in document["BuildingSurface:Detailed"]:
        surface.space_name = {"Core": "Desk", "North": "Hall"}.get(surface.zone_name, "")
    document["Space"]["Desk"].floor_area = 200
    model.write_text(idfkit.write_idf(document))
    assert shed_kw(sites, model, zones="Core").round(6).unique().tolist() == [0.75]


@pytest.mark.slow
def test_daylighting_keeps_working_under_dimming(sites):
    site = cosim.load_site(sites.building_file(building={"model": "ASHRAE901_Warehouse", "weather": "Denver"}, **DAY))
    text = re.sub(
        r"(?is)\n\s*EnergyManagementSystem:[^;]*;", "\n", re.sub(r"!.*", "", site.building.model.read_text("latin-1"))
    )
    (model := sites.folder / "warehouse.idf").write_text(text)
    kw = shed_kw(sites, model)
    assert 0 < kw.iloc[12 * 4] < 0.9 * kw.max()


def test_a_clash_with_the_models_ems_is_reported(sites):
    ems = "EnergyManagementSystem:Actuator,Dim,Theirs,Lights,Electricity Rate; EnergyManagementSystem:Program,P,SET Dim = 700;"
    ems += "EnergyManagementSystem:ProgramCallingManager,M,BeginZoneTimestepBeforeInitHeatBalance,P;"
    model = only_these_lights(
        sites, "Lights,Theirs,Core,Lit,LightingLevel,1000; Lights,Ours,North,Lit,LightingLevel,1000;" + ems
    )
    with pytest.warns(cosim.CosimWarning, match=r"own EMS drives 1 lights or plug loads \(Theirs\)"):
        assert shed_kw(sites, model).round(6).unique().tolist() == [0.3]


def replace_plant(sites, kind, new_kind, fields):
    def edit(model):
        old = next(iter(model[kind]))
        for branch in model["Branch"]:
            for part in branch.data["components"]:
                if part["component_name"] == old.name:
                    nodes[:] = old.name, part["component_inlet_node_name"], part["component_outlet_node_name"]
        model.removeidfobject(old)

    nodes = []
    model = edited(sites, edit)
    return sites.model(
        (re.escape(kind), new_kind), source=model, extra=f"{new_kind},{','.join(nodes)},{fields};", name="plant.idf"
    )


@pytest.mark.slow
def test_recovered_heat_saves_district_heat(sites):
    model = replace_plant(sites, "Boiler:HotWater", "DistrictHeating:Water", "1000000")
    site = sites.building(model=model, season="winter", generator=[CHP], district={"heating_per_kwh": 0.1}, **DAY)
    summary = cosim.run(site).summary
    assert summary["site"]["boiler"]["district_share"] == pytest.approx(1)
    saved = summary["baseline_cost"]["district"] - summary["cost"]["district"]
    assert saved == pytest.approx(0.1 * summary["recovered_heat_kwh"], rel=0.03)
    assert saved > 20


@pytest.mark.slow
def test_absorption_saves_district_cooling(sites):
    model = replace_plant(sites, "Chiller:Electric:EIR", "DistrictCooling", "1000000")
    plant = {"generator": [CHP], "absorption_chiller": {"capacity_kw": 80}, "district": {"cooling_per_kwh": 0.1}}
    summary = cosim.run(sites.building(model=model, **plant, **DAY)).summary
    saved = summary["baseline_cost"]["district"] - summary["cost"]["district"]
    assert saved == pytest.approx(0.1 * summary["absorption_cooling_kwh"], rel=0.03)
    assert saved > 20


@pytest.mark.slow
def test_recovered_heat_saves_power_with_an_electric_boiler(sites):
    model = edited(sites, lambda m: setattr(next(iter(m["Boiler:HotWater"])), "fuel_type", "Electricity"))
    result = cosim.run(sites.building(model=model, season="winter", generator=[CHP], **DAY))
    summary = result.summary
    assert summary["site"]["boiler"]["electric_share"] == pytest.approx(1)
    assert summary["gas_kwh"] == pytest.approx(summary["generator_fuel_kwh"])
    assert (
        summary["baseline_grid_kwh"] - summary["grid_kwh"]
        > summary["generator_kwh"] + 0.95 * summary["recovered_heat_kwh"]
    )
    assert summary["recovered_heat_kwh"] > 200
    assert summary["export_kwh"] < 1e-3 * summary["generator_kwh"]


def test_the_plant_is_fitted_from_the_simulation(sites, tmp_path):
    text = re.sub(
        r"(?s)(RunPeriod,.*?;)", lambda found: re.sub(r"\b7,", "1,", found[0]), SMALL_OFFICE.read_text(), count=1
    )
    gas_kwh = run_untouched(text, ROOT / "weather" / "winter.epw", tmp_path / "bare")["NaturalGas:Facility"]
    result = cosim.run(sites.building(season="winter", days=(1, 14)), static=True)
    assert result.summary["site"]["boiler"]["efficiency"] == pytest.approx(
        result.timeseries.heating_kw.sum() / 4 / gas_kwh, rel=0.05
    )
