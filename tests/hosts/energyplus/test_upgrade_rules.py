"""Each rule, on objects small enough to carry by hand."""

import json
import re

import pytest

import cosim
from cosim.hosts.energyplus.formats.dictionary import dictionary_of
from cosim.hosts.energyplus.formats.idf import write_idf
from cosim.hosts.energyplus.models.reading import read_model
from cosim.hosts.energyplus.upgrade.outputs import actuator_name, output_name


class Carried:
    def __init__(self, reading, target):
        self.records, self.upgrade = reading.records, reading.upgrade
        self.text = re.sub(r"\s*([,;])\s*", r"\1", re.sub("!.*", "", write_idf(self.records, dictionary_of(target))))

    def __getitem__(self, name):
        (record,) = [record for record in self.records if name in (record.name, str(record))]
        return {field: value for field, value in record.data.items() if value is not None}


@pytest.fixture
def carry(tmp_path):
    def carry(version, objects, target=(25, 2)):
        if isinstance(objects, dict):
            text = json.dumps({"Version": {"V": {"version_identifier": version}}} | objects)
        else:
            text = f"Version,{version};{objects}"
        (tmp_path / "old.idf").write_text(text)
        return Carried(read_model(tmp_path / "old.idf", target), target)

    return carry


@pytest.mark.parametrize(
    ("version", "old", "new"),
    [
        ("8.9", "RunPeriod,,7,1,7,14,Monday;", "RunPeriod,RunPeriod 1,7,1,,7,14,,Monday;"),
        ("8.9", "RunPeriod,R,1,1,12,31,Monday,,,,,,3;", "RunPeriod,R,1,1,2007,12,31,2009,Monday;"),
        ("8.9", "RunPeriod,R,1,1,1,31,,,,,,,1,Yes,2015;", "RunPeriod,R,1,1,2015,1,31;"),
        ("8.9", "RunPeriod:CustomRange,R,6,1,2010,5,31,2011,UseWeatherFile;", "RunPeriod,R,6,1,2010,5,31,2011,,,,,,,Yes;"),
        ("9.1", "RunPeriod,R,1,1,,1,2;RunPeriod,R,2,1,,2,2;", "RunPeriod,R,1,1,,1,2;RunPeriod,R 2,2,1,,2,2;"),
        ("8.9", "Schedule:Year,Y,," + "W,1,1,1,7," * 29 + "Z,2,3,4,5;", "Schedule:Year,Y,," + "W,1,1,1,7," * 29 + "Z,2,3,4,5;"),
        ("8.9", "Boiler:HotWater,B,Fuel Oil #2,1000,0.8,,,82,0.01,,,,In,Out;", "Boiler:HotWater,B,FuelOilNo2,1000,0.8,,,0.01,,,,In,Out;"),
        ("8.9", "OutdoorAir:Mixer,M,a,b,c,d;AirflowNetwork:Distribution:Component:ReliefAirFlow,R,0.001;", "ReliefAirFlow,R,M,0.001;"),
        ("9.0", "PlantEquipmentList,L,Boiler:HotWater,B,DistrictHeating,D;DistrictHeating,D,a,b,5;", "L,Boiler:HotWater,B,DistrictHeating:Water,D;DistrictHeating:Water,D,a,b,5;"),
        ("9.1", "ZoneHVAC:EquipmentList,L,,Fan:ZoneExhaust,F,1,1,0.4,1;", "F,1,1,L cooling fraction 1;Schedule:Constant,L cooling fraction 1,,0.4;"),
        ("9.1", "Schedule:File,S,,a.csv,1,0,8760,Fixed;", "8760,Space;"),
        ("9.2", "ShadowCalculation,TimestepFrequency,7,1500,,,ImportedShading;", "ShadowCalculation,Imported,Timestep,7,1500;"),
        ("9.2", "GlobalGeometryRules,llc,cw,RelativeCoordinates,Absolute;", "LowerLeftCorner,Clockwise,Relative,World;"),
        ("9.2", "Building,B,0,,,,,25;", "Building,B,0,,,,,25,6;"),
        ("9.2", "Output:Table:SummaryReports,beps,Nonsense,EIO;", "Reports,AnnualBuildingUtilityPerformanceSummary,InitializationSummary;"),
        ("9.2", "EnergyManagementSystem:Program,P,SET c = @CpAirFnWTdb w t*2,SET d = (@cpairfnwtdb (w + 1) (t));", "P,SET c = @CpAirFnW w*2,SET d = (@CpAirFnW (w + 1));"),
        ("9.2", "EnergyManagementSystem:Actuator,A,L,Lights,Electric Power Level;", "A,L,Lights,Electricity Rate;"),
        ("9.3", "Output:Diagnostics,DisplayAllWarnings;Output:Diagnostics,ReportDuringWarmup;Output:DebuggingData,1,0;", "Diagnostics,DisplayAllWarnings,ReportDuringWarmup;Output:DebuggingData,Yes,No;"),
        ("9.3", "Meter:Custom,Gas:Mine,NaturalGas,,Heating:Gas;Output:Meter,Gas:Mine;", "Gas:Mine,NaturalGas,,Heating:NaturalGas;Output:Meter,Gas:Mine;"),
        ("9.3", "EnergyManagementSystem:OutputVariable,My Electric Power,x,Averaged,ZoneTimestep;Output:Variable,*,My Electric Power;", "*,My Electric Power;"),
        ("9.4", "Construction:InternalSource,C,1,2,1,0.15,,A,B,D;", "Construction,C,A,B,D;ConstructionProperty:InternalHeatSource,C Heat Source,C,1,2,1,0.15,0;"),
        ("9.4", "ZoneAirMassFlowConservation,Yes;", "ZoneAirMassFlowConservation,AdjustMixingOnly;"),
        ("9.4", "ZoneHVAC:Baseboard:RadiantConvective:Water,B,,a,b,80,0.06,CapacityPerFloorArea,,50,,0.002,0.001,0.3,0.1,Wall,0.9;", "B,B Design,,a,b,80,0.06,,0.002,Wall,0.9;ZoneHVAC:Baseboard:RadiantConvective:Water:Design,B Design,CapacityPerFloorArea,50,,0.001,0.3,0.1;"),
        ("9.3", "PerformancePrecisionTradeoffs,No,ScriptF,Mode05;", "ScriptF,Mode07;"),
        ("9.5", "PerformancePrecisionTradeoffs,No,ScriptF,Mode06;", "ScriptF,Mode07;"),
        ("9.5", "AirflowNetwork:MultiZone:ReferenceCrackConditions,C,,101000;", "C,20,101000;"),
        ("22.1", "FuelFactors,NaturalGas,m3,37631000,1.09;", "FuelFactors,NaturalGas,1.09;"),
        ("23.1", "OtherEquipment,O,Steam,Z,S,EquipmentLevel,5;", "O,DistrictHeatingSteam,Z,S,EquipmentLevel,5;"),
        ("23.2", "ComfortViewFactorAngles,V,Z,A,0.25,B,0.75;", "ComfortViewFactorAngles,V,A,0.25,B,0.75;"),
        ("24.1", "OutputControl:Files,,,,,,,,,No;", "OutputControl:Files,,,,,,,,,No,No;"),
        ("24.1", "SetpointManager:Scheduled,S,Temperature,T,a;SetpointManager:MixedAir,S,,a,b,c,d;", "MixedAir,S 2,"),
        ("24.2", "ZoneControl:ContaminantController,C,Z,,On,On,Gone;Schedule:Constant,On,,1;", "C,Z,,On,On,;"),
        ("25.1", "SimulationControl,Yes,Yes,No,No,Yes,Yes;Sizing:Plant,L,Heating,80,10;", "SimulationControl,Yes,Yes,Yes,No,Yes,Yes;"),
        ("25.1", "Output:Table:ReportPeriod,P,AllResilienceSummaries,,1,1,1,,1,2,24;", "ReportPeriod,P,AllResilienceSummaries,,1,1,1,,1,2,24;"),
        ("26.2", "Space,S,Z,,,,Office,,Tag;", "Space,S,Z,,,,Office,Tag;"),
        ("26.2", "Lights:Definition,D,Watts/Area,,10,,0.1;Lights:Instance,L,D,Z,S,,2;", "Lights,L,Z,S,Watts/Area,,20,,0.1;"),
        ("26.2", "People:Definition,D,Area/Person,,,10;People:Instance,P,D,Z,S,A,,,,,,,2;", "People,P,Z,S,Area/Person,,,5,,,A;"),
    ],
)  # fmt: skip
def test_objects_carried_by_hand(carry, version, old, new):
    assert new in carry(version, old).text


@pytest.mark.parametrize(
    ("version", "old", "message"),
    [
        ("9.0", "FaultModel:PressureSensorOffset:OutdoorAir,F,,,Controller:OutdoorAir,C,1;", r"OutdoorAir 'F'.*Remove it"),
        ("9.1", "Table:TwoIndependentVariables,T,,,,,,,,,,,,,t.csv;", r"Variables 'T': its values are in t.csv.*Put"),
        ("9.1", "Table:TwoIndependentVariables,T,,,,,,,,,,,,,,1,1,5,2,2,6;", r"'T': its points do not fill a grid"),
        ("9.1", "Table:OneIndependentVariable,T,,,,,,,,,,1,5,2;", r"'T': some of its values are missing"),
        ("9.2", "OtherEquipment,O,Water,Z,S,EquipmentLevel,5;", r"line 1, OtherEquipment 'O': Fuel Type is 'Water'"),
        ("26.2", "Material,M,Rough,0.1,1,1000,900,,,,0.5;", r"(?s)'M': thermal_absorptance_inside_face.*building.energyplus"),
        ("26.2", "ZoneMRTCalculation,Z;", r"ZoneMRTCalculation.*25.2 has no such object"),
    ],
)  # fmt: skip
def test_what_cannot_be_carried_is_refused_by_name(carry, version, old, message):
    with pytest.raises(cosim.InputError, match=message):
        carry(version, old)


def test_rules_stop_at_the_engines_version(carry):
    old = "DistrictHeating,D,a,b,5;Output:Meter,DistrictHeating:Facility;Output:Meter,Gas:Facility;"
    assert (
        "DistrictHeating,D,a,b,5;Output:Meter,DistrictHeating:Facility;Output:Meter,NaturalGas:"
        in carry("9.2", old, (23, 1)).text
    )


def test_coming_down_to_an_older_engine(carry):
    new = "DistrictHeating:Water,D,a,b,5;Output:Meter,Heating:DistrictHeatingWater;Lights,L,Z,S,Watts/Area,,9;"
    new += "HeatExchanger:AirToAir:SensibleAndLatent,X,,1,0.7,0.6,0.5,0.4,a,b,c,d;OutputControl:ResilienceSummaries,Extended;"
    model = carry("25.2", new, (23, 1))
    assert "DistrictHeating,D,a,b,5;Output:Meter,Heating:DistrictHeating;" in model.text
    assert "X,,1,0.7,0.6,0.7,0.6,0.5,0.4,0.5,0.4,a,b,c,d;" in model.text
    assert model["L"]["watts_per_zone_floor_area"] == 9
    assert "ResilienceSummaries" in str(model.upgrade.rows())
    with pytest.raises(cosim.InputError, match=r"DistrictHeating:Steam 'D': EnergyPlus 23.1 has no such object"):
        carry("25.2", "DistrictHeating:Steam,D,a,b,5;", (23, 1))


def test_an_induction_unit_names_its_coils_inlet_again(carry):
    new = "AirTerminal:SingleDuct:SeriesPIU:Reheat,U,,1,1,0.3,a,b,c,Mixer,Fan,Coil:Heating:Electric,C;Coil:Heating:Electric,C,,1,5,In,c;"
    assert "a,b,c,In,Mixer,Fan," in carry("26.1", new).text


def test_a_shading_control_is_split_by_zone(carry):
    old = "WindowProperty:ShadingControl,S,InteriorShade,Shaded,AlwaysOn;"
    old += "Wall:Exterior,WA,C,A,0,90,0,0,0,5,3;Wall:Exterior,WB,C,B,0,90,0,0,0,5,3;"
    old += "Window,A2,G,WA,S,,1,0,0,1,1;Window,B1,G,WB,s,,1,0,0,1,1;Window,A1,G,WA,S,,1,2,0,1,1;Window,A3,G,WA,,,1,3,0,1,1;"
    text = carry("8.9", old + "Daylighting:Controls,Day,B;").text
    assert "WindowShadingControl,S-A,A,1,InteriorShade,Shaded,AlwaysOn,,,,,,,,,,Sequential,A2,A1;" in text
    assert "WindowShadingControl,S-B,B,1,InteriorShade,Shaded,AlwaysOn,,,,,,,,,Day,Sequential,B1;" in text
    assert "Window,A2,G,WA,,1,0,0,1,1;" in text


def column(record, field):
    return [row[field] for row in record["values"]]


def test_a_table_is_sorted_into_a_grid(carry):
    model = carry(
        "9.1", "Table:TwoIndependentVariables,T,,LinearInterpolationOfTable,,,,,,,,,,2,,2,10,3, 1,20,2, 1,10,1, 2,20,4;"
    )
    assert column(model["T"], "output_value") == [1, 2, 3, 4]
    assert (model["T"]["normalization_method"], model["T"]["normalization_divisor"]) == ("DivisorOnly", 2)
    assert column(model["T_IndependentVariable2"], "value") == [10, 20]
    assert not any(change.can_alter_results for change in model.upgrade.changes)


def test_a_table_of_three_variables(carry):
    # Each output's digits are its coordinates. x1 runs across, and x2 down, descending.
    old = "Table:MultiVariableLookup,T,,3,,,,Ascending,Descending" + "," * 23 + "3, 3,2,2, 1,2,3, 4,5, 6,7,"
    with pytest.warns(cosim.CosimWarning, match="cubic splines.*'T'"):
        model = carry("9.1", old + "6, 156,256,356, 146,246,346, 7, 157,257,357, 147,247,347;")
    assert column(model["T"], "output_value") == [146, 147, 156, 157, 246, 247, 256, 257, 346, 347, 356, 357]


def test_a_fitted_table_becomes_its_curve(carry):
    # The least-squares line through (0, 0), (1, 4), (2, 2) is 1 + x; the reference halves it.
    model = carry("9.1", "Table:OneIndependentVariable,T,Linear,EvaluateCurveToLimits,,5,,8,,,2, 0,0, 1,4, 2,2;")
    expected = {"coefficient1_constant": 0.5, "coefficient2_x": 0.5, "maximum_curve_output": 4}
    assert model["Curve:Linear 'T'"] == pytest.approx(expected | {"minimum_value_of_x": 0, "maximum_value_of_x": 5})


def test_an_uncontrolled_terminal_gets_a_unit_and_an_inlet(carry):
    network = "AirflowNetwork:Distribution"
    old = "AirTerminal:SingleDuct:Uncontrolled,T,On,Supply,0.5;ZoneHVAC:EquipmentList,L,,AirTerminal:SingleDuct:Uncontrolled,t,1,1;"
    old += "AirLoopHVAC:ZoneSplitter,S,In,Other,supply;AirLoopHVAC,A,,,1,B,,a,b,Inlets,c;NodeList,Inlets,Supply;"
    old += f"{network}:Node,N,Supply,Other,3;{network}:Linkage,K,Trunk,N,D;{network}:Component:Duct,D,10,0.4,0.12;"
    text = carry("9.2", old).text
    for new in (
        "AirTerminal:SingleDuct:ConstantVolume:NoReheat,T,On,Supply ATInlet,Supply,0.5;",
        "ZoneHVAC:AirDistributionUnit,T ADU,Supply,AirTerminal:SingleDuct:ConstantVolume:NoReheat,T;",
        "L,,ZoneHVAC:AirDistributionUnit,T ADU,1,1;",
        "S,In,Other,Supply ATInlet;",
        "a,b,Inlets ATInlet,c;NodeList,Inlets,Supply;",
        "NodeList,Inlets ATInlet,Supply ATInlet;",
        "Node,N ATInlet,Supply ATInlet,Other,3;",
        "Linkage,K,Trunk,N ATInlet,D;",
        "Linkage,K ATInlet,N ATInlet,N,K ATInlet Duct;",
        "Duct,K ATInlet Duct,0.0001,0.4,0.12,",
    ):
        assert new in text


def test_a_water_source_heat_pump_gets_curves(carry):
    coil = "Coil:Heating:WaterToAirHeatPump:EquationFit"
    old = f"{coil},H,a,b,c,d,1,0.001,autosize,4, 1,2,3,4,5, 6,7,8,9,10;"
    old += f"ZoneHVAC:WaterToAirHeatPump,U,,a,b,,,1,1,,0,0,,Fan:OnOff,F,{coil},H,Coil:Cooling:WaterToAirHeatPump:EquationFit,C,"
    with pytest.warns(cosim.CosimWarning, match="cycling losses.*'H'"):
        model = carry("9.4", old + "3,300,0.01,60,Coil:Heating:Electric,E,50;")
    assert "autosized by another method" in model.upgrade.warnings()[0]
    assert "Curve:QuadLinear,H heating power consumption,6,7,8,9,10," in model.text
    assert model["H"]["heating_capacity_curve_name"] == "H heating capacity"
    # A = 4 × 300 × 3 / 3600 = 1, so Cd = 1 − 1/e.
    assert model[model["H"]["part_load_fraction_correlation_curve_name"]]["coefficient2_x"] == pytest.approx(0.632121)
    assert model["U"]["no_load_supply_air_flow_rate_control_set_to_low_speed"] == "No"


def test_a_heat_exchangers_effectiveness_keeps_its_line(carry):
    model = carry("23.2", "HeatExchanger:AirToAir:SensibleAndLatent,X,,1,0.8,0.6,0.9,0.6,0.7,0,0.7,0,a,b,c,d;")
    (curve,) = [model[name] for field, name in model["X"].items() if field.endswith("curve_name")]
    assert model["X"]["sensible_effectiveness_of_heating_air_flow_curve_name"]
    at = [0.8 * (curve["coefficient1_constant"] + curve["coefficient2_x"] * flow) for flow in (0.5, 0.75, 1)]
    assert at == pytest.approx([1.0, 0.9, 0.8])


def test_a_vrf_terminals_fan(carry):
    terminal = {"terminal_unit_air_inlet_node_name": "a", "terminal_unit_air_outlet_node_name": "b"}
    terminal |= {"supply_air_fan_object_type": "Fan:VariableVolume", "supply_air_fan_object_name": "F"}
    fan = {"pressure_rise": 600, "air_inlet_node_name": "a", "air_outlet_node_name": "b", "fan_power_coefficient_3": 1}
    fan |= {"fan_power_minimum_flow_rate_input_method": "FixedFlowRate", "fan_power_minimum_air_flow_rate": 0.5}
    old = {"ZoneHVAC:TerminalUnit:VariableRefrigerantFlow": {"T": terminal}}
    text = carry("24.1", old | {"Fan:VariableVolume": {"F": fan | {"maximum_flow_rate": 2}}}).text
    assert "Fan:SystemModel,F,,a,b,2,Continuous,0.25,600,,,Autosize,TotalEfficiencyAndPressure,,,0.7,F power;" in text
    assert "Curve:Quartic,F power,0,0,1,0,0,0,1;" in text
    with pytest.raises(cosim.InputError, match=r"Fan:VariableVolume 'F'.*Give its maximum flow rate"):
        carry("24.1", old | {"Fan:VariableVolume": {"F": fan | {"maximum_flow_rate": "Autosize"}}})


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("Facility Total Electric Demand Power", "Facility Total Electricity Demand Rate"),
        ("Generator Produced Electric Power", "Generator Produced AC Electricity Rate"),
        ("Zone Electric Equipment Electric Energy", "Zone Electric Equipment Electricity Energy"),
        ("Zone Gas Equipment Gas Rate", "Zone Gas Equipment NaturalGas Rate"),
        ("Zone Gas Equipment Total Heating Rate", "Zone Gas Equipment Total Heating Rate"),
        ("Electric Storage Charge Power", "Electric Storage Charge Power"),
        ("ITE CPU Electric Power at Design Inlet Conditions", "ITE CPU Electricity Rate at Design Inlet Conditions"),
        ("Humidifier Gas Use Rate", "Humidifier NaturalGas Rate"),
        ("Water to Water Heat Pump Electric Power", "Heat Pump Electricity Rate"),
        ("Boiler FuelOil#1 Rate [W]", "Boiler FuelOilNo1 Rate [W]"),
        ("District Heating Hot Water Rate", "District Heating Water Rate"),
        ("Water Heater Steam Energy", "Water Heater DistrictHeatingSteam Energy"),
        ("Baseboard Steam Rate", "Baseboard Steam Rate"),
        ("Zone Infiltration Air Change Rate", "Zone Infiltration Current Density Air Change Rate"),
        ("AFN Zone Infiltration Air Change Rate", "AFN Zone Infiltration Air Change Rate"),
        ("gas:facility", "NaturalGas:facility"),
        ("Gas:Zone:Steam", "NaturalGas:Zone:Steam"),
        ("Gas:InteriorEquipment:Gas:Zone:Gas", "Gas:InteriorEquipment:NaturalGas:Zone:Gas"),
        ("Steam:InteriorEquipment:Electricity", "Steam:InteriorEquipment:Electricity"),
        ("Heating:FuelOil#2", "Heating:FuelOilNo2"),
        ("Steam:Facility", "DistrictHeatingSteam:Facility"),
    ],
)
def test_variables_and_meters(old, new):
    assert output_name(old, (8, 9), (25, 2)) == new
    assert output_name(new, (25, 2), (25, 2)) == new


def test_actuators():
    assert actuator_name("GasEquipment", "gas power level", (9, 3), (25, 2)) == ("GasEquipment", "NaturalGas Rate")
    assert actuator_name("OtherEquipment", "Power Level", (9, 3), (25, 2)) == ("OtherEquipment", "Power Level")
