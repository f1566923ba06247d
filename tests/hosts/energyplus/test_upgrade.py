"""Upgraded models in the engine, the cache, and `cosim upgrade`."""

import json
import re

import pytest

import cosim
from cosim.hosts.energyplus.models import reading
from cosim.hosts.energyplus.models.model import Model
from cosim.io import bundled
from cosim.studies.tools.upgrade import upgrade_model
from tests.support import ROOT, SMALL_OFFICE, cli, run_untouched

OLD_OFFICE = ROOT / "idf" / "small_office_9_2.idf"
BOUNDARY = "Version,9.4;Construction:AirBoundary,Open,InteriorWindow;"


def load(path):
    return Model(path, bundled.engine_folder())


def winter_kwh(text, folder):
    days = "RunPeriod,Days,1,2,2018,1,3,2018;"
    return run_untouched(re.sub(r"(?ms)^RunPeriod,.*?;", days, text), ROOT / "weather" / "winter.epw", folder)


@pytest.fixture(scope="module")
def office_kwh(tmp_path_factory):
    return winter_kwh(SMALL_OFFICE.read_text(), tmp_path_factory.mktemp("office"))


def test_the_office_of_9_2_uses_the_same_energy_and_its_sensor_and_meter_read(office_kwh, tmp_path):
    model = load(OLD_OFFICE)
    meters = "Output:Meter,Plant Auxiliaries,RunPeriod;Output:Meter,Fans:Electricity,RunPeriod;Output:Meter,Pumps:Electricity,RunPeriod;"
    kwh = winter_kwh(model.text() + meters, tmp_path)
    assert {name: kwh[name] for name in office_kwh} == pytest.approx(office_kwh, rel=1e-9)

    def reported_kwh(name):
        eso = (tmp_path / "eplusout.eso").read_text()
        code = re.search(rf"(?im)^(\d+),.*{name} \[J\] !RunPeriod", eso)[1]
        return float(re.findall(rf"(?m)^{code},([^,\n]+)", eso)[-1]) / 3.6e6

    assert reported_kwh("Counted Gas Energy") == pytest.approx(kwh["NaturalGas:Facility"], rel=0.02)
    assert reported_kwh("Plant Auxiliaries") == pytest.approx(kwh["Fans:Electricity"] + kwh["Pumps:Electricity"])
    assert (model.version, model.output_name("Gas:Facility")) == ((9, 2), "NaturalGas:Facility")
    data = json.loads(json.dumps(model.upgrade.as_data()))
    assert (data["from"], data["to"], data["objects_carried"]) == (
        "9.2",
        "25.2",
        re.sub("!.*", "", OLD_OFFICE.read_text()).count(";"),
    )
    assert "Boiler Gas Rate to Boiler NaturalGas Rate" in str(model.upgrade.rows())
    assert load(SMALL_OFFICE).upgrade is None


def test_an_office_of_8_9_with_a_table_and_a_blind(office_kwh, sites):
    shade = "WindowMaterial:Shade,Shade,0.1,0.7,0.1,0.7,0.9,0,0.001,0.1;"
    points = ",".join(f"{x},{0.97 + 0.0633 * x - 0.0333 * x**2}" for x in (0, 0.25, 0.5, 1))
    old = sites.model(
        ("Version, 9.2", "Version, 8.9"),
        (r"\nRunPeriod,.*?;", "\nRunPeriod,,7,1,7,14,Sunday;"),
        (r"(!- Normalized Boiler Efficiency Curve Name)", r"\1\n82,"),
        (r"(North Wall N, , ,)( , 1,)", r"\1 Always,\2"),
        (r"(South Wall S, , ,)( , 1,)", r"\1 ,\2"),
        (r"Curve:Quadratic, Boiler Efficiency Curve,.*?;", f"Table:OneIndependentVariable,Boiler Efficiency Curve,Quadratic,EvaluateCurveToLimits,,,,,,,,{points};"),
        source=OLD_OFFICE,
        extra=shade + "WindowProperty:ShadingControl,Always,InteriorShade,,AlwaysOn,,,,,Shade;",
    )  # fmt: skip
    new = shade + "WindowShadingControl,S,North,1,InteriorShade,,AlwaysOn,,,,,Shade,,,,,,North Window;"
    expected = winter_kwh(SMALL_OFFICE.read_text() + new, sites.folder / "new")
    assert expected != pytest.approx(office_kwh, rel=1e-4)
    assert winter_kwh(load(old).text(), sites.folder / "old") == pytest.approx(expected, rel=1e-7)


def test_the_cache_is_used_warns_again_and_may_be_damaged_or_unwritable(monkeypatch, tmp_path):
    monkeypatch.setenv("COSIM_CACHE", str(tmp_path / "cache"))
    (path := tmp_path / "old.idf").write_text(BOUNDARY + "Zone,A,0,")

    def read():
        with pytest.warns(cosim.CosimWarning) as said:
            model = load(path)
        # The garbage collector may warn of another test's objects at any time.
        own = [str(each.message) for each in said if each.category is cosim.CosimWarning]
        return model.text(), model.upgrade, own

    first = read()
    assert "ends in the middle" in first[2][0]
    assert "air boundaries" in first[2][1]
    with monkeypatch.context() as patch:
        patch.setattr(reading, "transition", None)
        assert read() == first
    (entry,) = (tmp_path / "cache" / "upgrades").iterdir()
    for damage in entry.read_bytes().replace(b"Open", b"Shut"), b"\xff", b"":
        entry.write_bytes(damage)
        assert read() == first
    monkeypatch.setattr("cosim.hosts.energyplus.upgrade.cache._rules_digest", lambda: "other rules")
    assert read() == first
    assert len(list(entry.parent.iterdir())) == 2
    monkeypatch.setenv("COSIM_CACHE", str(path))
    assert read() == first


def test_the_command_writes_the_users_model_and_says_what_changed(tmp_path):
    done = cli("upgrade", OLD_OFFICE, "--out", tmp_path / "new" / "office.epJSON")
    assert (done.returncode, done.stderr) == (0, "")
    assert "9.2, brought to 25.2" in done.stdout
    model = json.loads((tmp_path / "new" / "office.epJSON").read_text())
    assert model["RunPeriod"]["Run Period"]["end_day_of_month"] == 14
    assert model["Lights"]["Lights"]["watts_per_floor_area"] == 12
    assert "cosim" not in json.dumps(model)


def test_templates_are_kept_and_files_are_still_found(sites):
    (sites.folder / "Use.csv").write_text("1\n")
    extra = "Schedule:File,A,,use.csv,1,0;Schedule:File,B,,gone.csv,1,0;"
    old = sites.model(
        (r"Version, 25.2", "Version, 25.1"), source=ROOT / "idf" / "small_office_template.idf", extra=extra
    )
    with pytest.warns(cosim.CosimWarning, match="gone.csv is not there"):
        upgrade_model(old, out := sites.folder / "new" / "model.idf")
    assert "HVACTemplate:System:VAV," in out.read_text()
    assert "../Use.csv," in out.read_text()


def test_what_the_other_format_cannot_hold(tmp_path):
    manager = "EnergyManagementSystem:ProgramCallingManager,{},BeginNewEnvironment,P;"
    (idf := tmp_path / "a.idf").write_text(
        "Version,25.2;Material,M,Rough,1,1,1,900,,,;" + manager.format("B") + manager.format("A")
    )
    with pytest.warns(cosim.CosimWarning, match="ProgramCallingManager objects of a.epJSON act in another order"):
        upgrade_model(idf, epjson := tmp_path / "a.epJSON")
    assert json.loads(epjson.read_text())["Material"]["M"]["visible_absorptance"] == 0.7
    epjson.write_text(epjson.read_text().replace('"M"', '"Brick, red"'))
    before = idf.read_text()
    for source, out, message in (
        (epjson, idf, "IDF cannot hold a ','"),
        (idf, tmp_path / "." / "a.idf", "the model itself"),
        (idf, tmp_path / "a.txt", "must end in .idf or .epJSON"),
        (idf, idf / "a.idf", "cannot be written"),
    ):
        with pytest.raises(cosim.InputError, match=message):
            upgrade_model(source, out)
    assert idf.read_text() == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.epJSON", "a.idf"]
