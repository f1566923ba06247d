"""The reader takes what the engine takes, changes nothing, and says where bad input is."""

import json
import re

import pytest

import cosim
from cosim.hosts.energyplus.models.model import Model
from cosim.io import bundled
from tests.support import ROOT, SMALL_OFFICE

TEMPLATE = ROOT / "idf" / "small_office_template.idf"


@pytest.fixture
def read(tmp_path):
    def read(text, version="Version,25.2;", name="model.idf"):
        (tmp_path / name).write_text(version + text, "utf-8")
        return Model(tmp_path / name, bundled.engine_folder())

    return read


@pytest.fixture
def read_json(read):
    return lambda tree: read(json.dumps({"Version": {"V": {"version_identifier": "25.2"}}} | tree), "", "m.epJSON")


def written(model):
    return re.sub(r"\s*([,;])\s*", r"\1", re.sub("!.*", "", model.text())).removeprefix("Version,25.2;")


@pytest.mark.parametrize(
    ("given", "same"),
    [
        ("Timestep,4", "Timestep,4;"),
        ("Timestep,4 ! no semicolon", "Timestep,4;"),
        ("Timestep, 4,,;;", "Timestep,4;"),
        ("TIMESTEP,\n\t4.0 ! a, b; c\n;", "Timestep,4;"),
        ("heatbalancealgorithm,conductionFINITEdifference;", "HeatBalanceAlgorithm,ConductionFiniteDifference;"),
        (
            "Schedule:Constant,A,,1.0D3;Schedule:Constant,B,,+.5e-1;",
            "Schedule:Constant,A,,1000;Schedule:Constant,B,,0.05;",
        ),
        ("Zone,A,,,,,,,AUTOSIZE;", "Zone,A,,,,,,,Autocalculate;"),
        ("NodeList,L,a,b,;", "NodeList,L,a,b;"),
        ("NodeList,L,a ! no comma\n b;", "NodeList,L,a,b;"),
    ],
)
def test_other_ways_to_write_the_same_object(read, given, same):
    assert written(read(given)) == same


@pytest.mark.parametrize(
    "text",
    [
        "Schedule:Constant,A,,0.12345678901234568;Schedule:Constant,B,,1e-300;",
        'Zone,007;Zone,1e3;Zone,nan;Zone,Büro #1 {"é"} \\ 50%;',
        "Zone,b;Zone,a;Zone,A;",
        "Output:Variable,*,X;Output:Variable,*,X;",
        "Building,,30;",
        "Meter:Custom,M,Electricity,,Fans:Electricity,,,A,B;",
        "ZoneHVAC:EquipmentList,L,,Fan:ZoneExhaust,A,1,1,,,Fan:ZoneExhaust,B,2,2,,;",
        # The engine gives a blank field its default, but reads one that is not there as zero.
        "Material,A,Rough,0.1,1,1000,900,,,;Material,B,Rough,0.1,1,1000,900;",
    ],
)
def test_what_is_read_is_written_back_as_it_was(read, text):
    assert written(read(text)) == text


def test_entries_hold_typed_values_and_no_blanks(read):
    (material,) = read("Material,1,rough,1E-1,1,1000,900,,,;").all("Material")
    assert material.name == "1"
    assert material.data == {
        "roughness": "Rough",
        "thickness": 0.1,
        "conductivity": 1,
        "density": 1000,
        "specific_heat": 900,
    }


def test_a_long_file(read):
    model = read("".join(f"Schedule:Day:List,D{n},,,1,{'0.5,' * 1439}1;\n" for n in range(100)))
    assert len(model.named("Schedule:Day:List")["D99"].data["extensions"]) == 1440


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n\nZon,A;", r"line 3: 'Zon' is not an object type of EnergyPlus 25.2. Did you mean 'Zone'"),
        ("\nTimestep,4,5;", r"line 2, Timestep has 2 fields, but takes 1.*'5'.*missing semicolon"),
        ("\n! a\nZone,A,north;", r"line 3, Zone 'A': Direction of Relative North is 'north', but .* takes a number"),
        ("Timestep,61;", r"Number of Timesteps per Hour is '61', but .* takes at most 60"),
        ("Material,M,Rough,0,1,1,900;", r"Thickness is '0', but .* takes above 0"),
        ("Material,M,Rouhg,1,1,1,900;", r"Roughness is 'Rouhg'.*Did you mean 'Rough'"),
        ("Material,M,Rough,1;", r"Material 'M': Conductivity is blank"),
        ("Schedule:Constant,A,,1e999;", r"'1e999', but .* takes a number"),
        ("Zone,A;\nZone,A;", r"line 2, Zone 'A': the one on line 1 has the same name"),
        ("Timestep,4;\nTimestep,6;", r"line 2, Timestep: a model takes one"),
        ("Zone,;", r"Zone: it has no name"),
        ("Zone,A;,B;", r"starts with a comma"),
        ("\n##include other.imf\n", r"line 2: ##include is an EP-Macro command. Run .*EPMacro"),
        (
            "Parametric:SetValueForRun,$x,1,2;Zone,A,=$x;",
            r"(?s)Parametric:SetValueForRun '\$x'.*ParametricPreprocessor",
        ),
        ("GroundHeatTransfer:Control,G,No,Yes;", r"(?s)Slab or Basement.*GroundHeatTransfer:Control 'G'.*Kiva"),
        ("Output:PreprocessorMessage,Mine,Fatal,It broke,badly;", r"It broke badly"),
    ],
)
def test_bad_input_is_named(read, text, message):
    with pytest.raises(cosim.InputError, match=message) as caught:
        read(text)
    assert "model.idf" in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Zone,A,10 ! no comma\n 20;", "no comma after '10', so EnergyPlus reads '20'"),
        ("Zone,A,0,", "ends in the middle"),
    ],
)
def test_likely_mistakes_that_the_engine_takes_are_warned_of(read, text, message):
    with pytest.warns(cosim.CosimWarning, match=message):
        read(text)


def test_a_missing_or_wrong_version(read):
    office = SMALL_OFFICE.read_text()
    with pytest.warns(cosim.CosimWarning, match="has no Version object, so it was read as .* 25.2"):
        assert read(office.replace("Version, 25.2;", ""), "").upgrade is None
    with pytest.warns(cosim.CosimWarning, match="says that it is for EnergyPlus 9.4, but its fields are those of 25.2"):
        assert read(office.replace("Version, 25.2;", ""), "Version,9.4;").version == (25, 2)
    for text, message in (
        ("", "not an EnergyPlus model"),
        ("Version,27.1;", "newest"),
        ("Version,9.9;", "never released"),
    ):
        with pytest.raises(cosim.InputError, match=message):
            read(text, "")


def test_epjson_stays_epjson_in_the_engines_order(read_json):
    zones = {name: {"idf_order": n} for n, name in enumerate(["z1", "Z10", "a, b; c!", "Z2"])}
    model = read_json({"Zone": zones | {"Z2": {"volume": "autosize", "x_origin": 0.1 + 0.2, "ceiling_height": ""}}})
    assert [zone.name for zone in model.all("Zone")] == ["Z2", "Z10", "a, b; c!", "z1"]
    assert json.loads(model.text())["Zone"]["Z2"] == {"x_origin": 0.30000000000000004, "volume": "Autocalculate"}


def test_a_foundations_segments_follow_a_field_in_epjson(read_json):
    kind = "SurfaceProperty:ExposedFoundationPerimeter"
    given = {"surface_name": "Floor", "exposed_perimeter_calculation_method": "BySegment"}
    given |= {"surfaces": [{"surface_segment_exposed": "Yes"}] * 4}
    assert json.loads(read_json({kind: {"P": given}}).text())[kind]["P"] == given | {"exposed_perimeter_fraction": 1}


def test_epjson_with_comments_or_faults(read, read_json):
    text = '// mine\n{"Version": {"V": {"version_identifier": "25.2"}}, /* a */ "Zone": {"a//b": {}}}'
    assert read(text, "").all("Zone")[0].name == "a//b"
    with pytest.warns(cosim.CosimWarning, match="no field 'volum', so EnergyPlus ignores it. Did you mean 'volume'"):
        read_json({"Zone": {"A": {"volum": 1}}})
    for tree in {"Zone": []}, {"Zone": {"A": 1}}, {"Zone": {"A": {"volume": [1]}}}, {"NodeList": {"A": {"nodes": "a"}}}:
        with pytest.raises(cosim.InputError, match=next(iter(tree))):
            read_json(tree)
    for text, message in (
        ('{\n"Zone": }', "line 2: not valid JSON"),
        ('{"a": NaN}', "NaN"),
        ("[" * 100_000, "not valid"),
    ):
        with pytest.raises(cosim.InputError, match=message):
            read(text, "")


def test_files_are_found_as_on_windows_or_named(read, tmp_path):
    (tmp_path / "Data").mkdir()
    (tmp_path / "Data" / "Use.CSV").write_text("1")
    (tmp_path / "Window5DataFile.dat").write_text("2")
    model = read(r"Schedule:File,A,,data\use.csv,1,0; Construction:WindowDataFile,W;")
    assert model.files[model.all("Schedule:File")[0].data["file_name"]] == b"1"
    assert model.files[model.all("Construction:WindowDataFile")[0].data["file_name"]] == b"2"
    with pytest.warns(cosim.CosimWarning, match="the file beside the model is used"):
        assert list(read(r"Schedule:File:Shading,C:\Jobs\Data\use.csv;").files.values()) == [b"1"]
    with pytest.raises(cosim.InputError, match=r"Schedule:File 'A': gone.csv: no such file"):
        read("Schedule:File,A,,gone.csv,1,0;")


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("HVACTemplate:Plant:Boiler,B,Nonsense,autosize;", "Boiler Type is 'Nonsense'"),
        ("HVACTemplate:Zone:VAV,Attic,Nowhere;", "no template named 'Nowhere'"),
    ],
)
def test_bad_templates_are_named(read, extra, message):
    with pytest.raises(cosim.InputError, match=message):
        read(TEMPLATE.read_text() + extra, "")


def test_expandobjects_is_quoted(read):
    text = re.sub(r"HVACTemplate:Zone:VAV,[^;]*;", "", re.sub("!.*", "", TEMPLATE.read_text()))
    with pytest.raises(
        cosim.InputError, match=r"(?s)ExpandObjects could not expand.*at least one HVACTemplate:Zone:VAV"
    ):
        read(text, "")


def test_an_engine_without_expandobjects_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr("cosim.hosts.energyplus.models.model.engine_version", lambda _: "25.2.0")
    monkeypatch.setattr("os.access", lambda *_: False)
    with pytest.raises(cosim.InputError, match=r"comes without it.*Install EnergyPlus 25.2"):
        Model(TEMPLATE, tmp_path)
