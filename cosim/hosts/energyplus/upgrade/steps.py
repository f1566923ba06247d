"""What changed in each version's input, from EnergyPlus's transition rules and a comparison of its schemas.

A field that is not named here keeps its name and its value, wherever it moved to.
"""

from collections.abc import Iterable

from cosim.hosts.energyplus.upgrade import envelope, equipment, gains, heat_pumps, periods, settings, tables, terminals
from cosim.hosts.energyplus.upgrade.step import Step


def _replacing(old: str, new: str, fields: Iterable[str]) -> dict[str, str]:
    return {field: field.replace(old, new) for field in fields}


def _numbered(old: str, new: str, last: int, first: int = 1) -> dict[str, str]:
    return {old.format(number): new.format(number) for number in range(first, last + 1)}


_ANY_PLACE = "zone_or_zonelist_or_space_or_spacelist_name"
_LIST_TO_SPACES = {"zone_or_zonelist_name": _ANY_PLACE}
_ZONE_TO_SPACE = {"zone_name": "zone_or_space_name"}
_FUEL_GAINS = ("GasEquipment", "HotWaterEquipment", "SteamEquipment", "OtherEquipment")
_EQUIPMENT = ("equipment", {"equipment_object_type": "equipment_{}_object_type", "equipment_name": "equipment_{}_name"})
_WEEK_FIELDS = ("schedule_week_name", "start_month", "start_day", "end_month", "end_day")
_WORLD = dict.fromkeys(("WCS", "WorldCoordinateSystem", "Absolute"), "World")
_OIL = {"FuelOil#1": "FuelOilNo1", "FuelOil#2": "FuelOilNo2"}
_VENTILATION_RATE = {"VentilationRateProcedure": "Standard62.1VentilationRateProcedure"}
_MIXING = _ZONE_TO_SPACE | {
    "flow_rate_per_zone_floor_area": "flow_rate_per_floor_area",
    "source_zone_name": "source_zone_or_space_name",
    **_replacing("zone", "receiving", (f"{end}_zone_temperature_schedule_name" for end in ("minimum", "maximum"))),
    **_replacing("_zone", "", (f"{end}_source_zone_temperature_schedule_name" for end in ("minimum", "maximum"))),
}
_COOLING_FAN = "rated_evaporator_fan_power_per_volume_flow_rate"
_HEATING_FAN = "rated_supply_air_fan_power_per_volume_flow_rate"
_PARASITIC = {"parasitic_electric_load": "on_cycle_parasitic_electric_load"}
_FENESTRATION_LAYERS = ("outside_layer", "cfs_gap_1", *(f"layer_{n}" for n in range(2, 6)), "gap_2", "gap_3", "gap_4")

STEPS = (
    Step(
        (9, 0),
        up=(periods.give_years, envelope.split_shading_controls, equipment.name_outdoor_air_mixers),
        unused={"Boiler:HotWater": ("design_water_outlet_temperature",)},
        groups={"Schedule:Year": ("schedule_weeks", {field: field + "_{}" for field in _WEEK_FIELDS})},
        choices={("WindowMaterial:ComplexShade", "layer_type"): {"Venetian": "VenetianHorizontal"}},
    ),
    Step(
        (9, 1),
        up=(equipment.refuse_pressure_faults,),
        groups={"PlantEquipmentList": _EQUIPMENT, "CondenserEquipmentList": _EQUIPMENT},
    ),
    Step(
        (9, 2),
        up=(periods.name_periods, tables.replace_tables, terminals.schedule_sequential_fractions),
        fields={
            "ThermalStorage:Ice:Detailed": _replacing(
                "object_type",
                "variable_specifications",
                ("discharging_curve_object_type", "charging_curve_object_type"),
            ),
            "ZoneProperty:UserViewFactors:bySurfaceName": {"zone_name": "zone_or_zonelist_name"},
            "InternalMass": {"zone_name": "zone_or_zonelist_name"},
            "CoolingTower:SingleSpeed": _replacing(
                "convection",
                "convection_regime",
                (
                    "free_convection_air_flow_rate",
                    "free_convection_air_flow_rate_sizing_factor",
                    "free_convection_u_factor_times_area_value",
                ),
            ),
            "WindowShadingControl": {"construction_with_shading_name_": "construction_with_shading_name"},
        },
        choices={
            ("Schedule:File", "column_separator"): {"Fixed": "Space"},
            ("ThermalStorage:Ice:Detailed", "discharging_curve_object_type"): {
                "QuadraticLinear": "FractionDischargedLMTD",
                "CubicLinear": "LMTDMassFlow",
            },
            ("ThermalStorage:Ice:Detailed", "charging_curve_object_type"): {
                "QuadraticLinear": "FractionChargedLMTD",
                "CubicLinear": "LMTDMassFlow",
            },
        },
    ),
    Step(
        (9, 3),
        up=(
            terminals.replace_uncontrolled_terminals,
            heat_pumps.blank_unused_speeds,
            settings.spell_out_reports,
            settings.spell_out_coordinates,
            settings.drop_specific_heat_temperature,
        ),
        kinds={f"HeatPump:WaterToWater:EIR:{m}": f"HeatPump:PlantLoop:EIR:{m}" for m in ("Cooling", "Heating")},
        fields={
            "ShadowCalculation": {
                "calculation_method": "shading_calculation_update_frequency_method",
                "calculation_frequency": "shading_calculation_update_frequency",
                "external_shading_calculation_method": "shading_calculation_method",
            },
            "Controller:MechanicalVentilation": {"zone_name": "zone_or_zonelist_name"},
        },
        choices={
            ("ShadowCalculation", "calculation_method"): {
                "AverageOverDaysInFrequency": "Periodic",
                "TimestepFrequency": "Timestep",
            },
            ("ShadowCalculation", "external_shading_calculation_method"): {
                "InternalCalculation": "PolygonClipping",
                "ScheduledShading": "Scheduled",
                "ImportedShading": "Imported",
            },
            ("GlobalGeometryRules", "starting_vertex_position"): {
                "ULC": "UpperLeftCorner",
                "LLC": "LowerLeftCorner",
                "LRC": "LowerRightCorner",
                "URC": "UpperRightCorner",
            },
            ("GlobalGeometryRules", "vertex_entry_direction"): {"CCW": "Counterclockwise", "CW": "Clockwise"},
            **{
                ("GlobalGeometryRules", f"{surfaces}coordinate_system"): _WORLD | {"Local": "Relative"}
                for surfaces in ("", "daylighting_reference_point_", "rectangular_surface_")
            },
        },
        resources={
            **dict.fromkeys(("Gas", "Natural Gas"), "NaturalGas"),
            **dict.fromkeys(("Electric", "Elec"), "Electricity"),
            **dict.fromkeys(("PropaneGas", "LPG"), "Propane"),
            **dict.fromkeys(("Fuel Oil", "Distillate Oil"), "FuelOilNo1"),
            "Residual Oil": "FuelOilNo2",
            **_OIL,
        },
        defaults={("Building", "minimum_number_of_warmup_days"): (6, 1)},
    ),
    Step(
        (9, 4),
        up=(settings.merge_diagnostics, settings.spell_out_debugging, equipment.keep_hybrid_fan_heat),
        kinds={"ZoneProperty:UserViewFactors:bySurfaceName": "ZoneProperty:UserViewFactors:BySurfaceName"},
        fields={
            "Curve:DoubleExponentialDecay": {
                "coefficient3_c4": "coefficient4_c4",
                "coefficient3_c5": "coefficient5_c5",
            },
            "Meter:Custom": {"fuel_type": "resource_type"},
            "Meter:CustomDecrement": {"fuel_type": "resource_type"},
        },
        unused={"ZoneHVAC:HybridUnitaryHVAC": ("number_of_operating_modes",)},
        groups={
            "PythonPlugin:SearchPaths": ("py_search_paths", {"search_path": "search_path_{}"}),
            "PythonPlugin:Variables": ("global_py_vars", {"variable_name": "variable_name_{}"}),
        },
        choices={("PerformancePrecisionTradeoffs", "override_mode"): {"Mode05": "Mode06"}},
        resources=_OIL,
    ),
    Step(
        (9, 5),
        up=(
            envelope.group_air_boundaries,
            envelope.split_internal_sources,
            equipment.split_design_objects,
            heat_pumps.move_coefficients_to_curves,
        ),
        fields={
            "ZoneAirMassFlowConservation": {
                "adjust_zone_mixing_for_zone_air_mass_flow_balance": (
                    "adjust_zone_mixing_and_return_for_air_mass_flow_balance"
                )
            }
        },
        choices={
            ("ZoneAirMassFlowConservation", "adjust_zone_mixing_for_zone_air_mass_flow_balance"): {
                "Yes": "AdjustMixingOnly",
                "No": "None",
            },
            ("UtilityCost:Variable", "variable_type"): {"Power": "Demand"},
        },
    ),
    Step(
        (9, 6),
        fields={
            **dict.fromkeys(("Lights", "ElectricEquipment", *_FUEL_GAINS), _LIST_TO_SPACES),
            "People": _LIST_TO_SPACES
            | _replacing("zone_", "", ("people_per_zone_floor_area", "zone_floor_area_per_person")),
            "ZoneProperty:UserViewFactors:BySurfaceName": _LIST_TO_SPACES,
            "ZoneBaseboard:OutdoorTemperatureControlled": {"zone_name": _ANY_PLACE},
            "ElectricEquipment:ITE:AirCooled": _ZONE_TO_SPACE,
            "Daylighting:ReferencePoint": _ZONE_TO_SPACE,
            "Daylighting:Controls": _ZONE_TO_SPACE
            | _replacing("zone", "lights", ("fraction_of_zone_controlled_by_reference_point",)),
            "Construction:ComplexFenestrationState": {"layer_3_material": "layer_3_name"},
            "AirConditioner:VariableRefrigerantFlow": _replacing(
                "outdoor",
                "condenser_inlet_node",
                (
                    f"{end}_outdoor_temperature_in_{mode}_mode"
                    for end in ("minimum", "maximum")
                    for mode in ("cooling", "heating", "heat_recovery")
                ),
            ),
        },
        unused={"AirLoopHVAC:OutdoorAirSystem": ("availability_manager_list_name",)},
        choices={
            ("Sizing:System", "system_outdoor_air_method"): _VENTILATION_RATE,
            ("Controller:MechanicalVentilation", "system_outdoor_air_method"): _VENTILATION_RATE,
            ("PerformancePrecisionTradeoffs", "override_mode"): {"Mode06": "Mode07", "Mode07": "Mode08"},
        },
        defaults={("AirflowNetwork:MultiZone:ReferenceCrackConditions", "reference_temperature"): (20.0, None)},
    ),
    Step((22, 1)),
    Step(
        (22, 2),
        up=(envelope.bound_tube_spacing, heat_pumps.note_new_sizing),
        fields={
            "ZoneInfiltration:DesignFlowRate": _LIST_TO_SPACES
            | {
                "flow_per_zone_floor_area": "flow_rate_per_floor_area",
                "flow_per_exterior_surface_area": "flow_rate_per_exterior_surface_area",
            },
            "ZoneInfiltration:EffectiveLeakageArea": _ZONE_TO_SPACE,
            "ZoneInfiltration:FlowCoefficient": _ZONE_TO_SPACE,
            "ZoneVentilation:DesignFlowRate": _LIST_TO_SPACES
            | {"flow_rate_per_zone_floor_area": "flow_rate_per_floor_area"},
            "ZoneVentilation:WindandStackOpenArea": _ZONE_TO_SPACE,
            "ZoneMixing": _MIXING,
            "ZoneCrossMixing": _MIXING,
            "Coil:Cooling:DX:CurveFit:Speed": {_COOLING_FAN: f"2017_{_COOLING_FAN}"},
            "Coil:Cooling:DX:SingleSpeed": {_COOLING_FAN: f"2017_{_COOLING_FAN}"},
            "Coil:Cooling:DX:MultiSpeed": _numbered("speed_{}_" + _COOLING_FAN, "2017_speed_{}_" + _COOLING_FAN, 4),
            "Coil:Heating:DX:SingleSpeed": _replacing(
                "rated", "2017_rated", ("rated_supply_fan_power_per_volume_flow_rate",)
            ),
            "Coil:Heating:DX:MultiSpeed": _numbered("speed_{}_" + _HEATING_FAN, "2017_speed_{}_" + _HEATING_FAN, 4),
        },
        unused={"FuelFactors": ("units_of_measure", "energy_per_unit_factor")},
    ),
    Step((23, 1), up=(envelope.give_deep_ground_depth,)),
    Step(
        (23, 2),
        up=(heat_pumps.move_cycling_to_coils,),
        kinds={"DistrictHeating": "DistrictHeating:Water"},
        fields={
            "Site:GroundTemperature:Undisturbed:Xing": {
                "average_soil_surface_tempeature": "average_soil_surface_temperature"
            },
            "Construction:ComplexFenestrationState": _replacing(
                "absoptance",
                "absorptance",
                (
                    f"{layer}_directional_{face}_absoptance_matrix_name"
                    for layer in _FENESTRATION_LAYERS
                    for face in ("front", "back")
                ),
            ),
            "SurfaceProperty:LocalEnvironment": {
                "external_shading_fraction_schedule_name": "sunlit_fraction_schedule_name"
            },
            "HVACTemplate:Zone:WaterToAirHeatPump": {"heat_pump_time_constant": "latent_capacity_time_constant"},
            "Coil:Heating:Fuel": _PARASITIC | {"parasitic_fuel_load": "off_cycle_parasitic_fuel_load"},
            "Coil:Heating:Gas:MultiStage": {"parasitic_gas_load": "off_cycle_parasitic_gas_load"}
            | _numbered("stage_{}_parasitic_electric_load", "stage_{}_on_cycle_parasitic_electric_load", 4),
            "Coil:Heating:Desuperheater": _PARASITIC,
            "Boiler:HotWater": _PARASITIC,
            "EnvironmentalImpactFactors": {
                "district_heating_efficiency": "district_heating_water_efficiency",
                "steam_conversion_efficiency": "district_heating_steam_conversion_efficiency",
            },
        },
        resources={"DistrictHeating": "DistrictHeatingWater", "Steam": "DistrictHeatingSteam"},
        defaults={
            (f"HeatPump:PlantLoop:EIR:{mode}", "reference_coefficient_of_performance"): (7.5, 3.0)
            for mode in ("Cooling", "Heating")
        },
    ),
    Step(
        (24, 1),
        up=(heat_pumps.keep_no_load_air_flow, equipment.fit_effectiveness_curves),
        down=(heat_pumps.drop_no_load_choice, equipment.restore_part_flow_effectiveness),
        fields={
            **{
                kind: {"watts_per_zone_floor_area": "watts_per_floor_area"}
                for kind in ("Lights", "ElectricEquipment", "ElectricEquipment:ITE:AirCooled")
            },
            **{kind: {"power_per_zone_floor_area": "power_per_floor_area"} for kind in _FUEL_GAINS},
        },
        unused={"ComfortViewFactorAngles": ("zone_name",)},
        choices={("People", "mean_radiant_temperature_calculation_type"): {"ZoneAveraged": "EnclosureAveraged"}},
    ),
    Step(
        (24, 2),
        up=(terminals.replace_vrf_fans, equipment.name_setpoint_managers, settings.copy_zone_sizing_output),
        fields={
            "IndoorLivingWall": {f"{name}_": name for name in ("led_intensity_schedule_name", "led_nominal_intensity")},
            "Output:IlluminanceMap": _ZONE_TO_SPACE,
            "ZoneCoolTower:Shower": _ZONE_TO_SPACE,
            "ZoneRefrigerationDoorMixing": _numbered("zone_{}_name", "zone_or_space_name_{}", 2),
            "ZoneThermalChimney": _numbered("zone_{}_name", "zone_or_space_name_{}", 20)
            | _numbered(
                "relative_ratios_of_air_flow_rates_passing_through_zone_{}",
                "relative_ratios_of_air_flow_rates_passing_through_inlet_{}",
                20,
            ),
        },
        groups={
            f"MaterialProperty:{kind}": ("values", {"temperature": "temperature_{}", value: value + "_{}"})
            for kind, value in (("PhaseChange", "enthalpy"), ("VariableThermalConductivity", "thermal_conductivity"))
        },
    ),
    Step((25, 1), up=(equipment.blank_missing_limit_schedules,)),
    Step(
        (25, 2),
        up=(
            envelope.give_deep_ground_depth,
            equipment.bound_tank_deadbands,
            settings.keep_sizing_simulation,
            settings.name_report_periods,
        ),
        down=(settings.unname_report_periods,),
        fields={
            "Coil:Cooling:DX:VariableSpeed": {
                f"speed_{n}_reference_unit_condenser_{'' if n == 7 else 'air_'}flow_rate": (
                    f"speed_{n}_reference_unit_rated_condenser_air_flow_rate"
                )
                for n in range(6, 11)
            },
            "Coil:Heating:DX:VariableSpeed": _numbered(
                "speed_{}_heating_capacity_function_of_air_flow_fraction_curve_name",
                "speed_{}_total_heating_capacity_function_of_air_flow_fraction_curve_name",
                10,
                first=4,
            ),
            "Coil:Heating:WaterToAirHeatPump:VariableSpeedEquationFit": {
                "speed_1_reference_unit_rated_air_flow": "speed_1_reference_unit_rated_air_flow_rate"
            },
            "Coil:WaterHeating:AirToWaterHeatPump:VariableSpeed": {
                f"rated_{quantity}_at_speed_{n}": f"speed_{n}_rated_{quantity}"
                for quantity in ("water_heating_capacity", "water_heating_cop", "sensible_heat_ratio")
                for n in range(1, 11)
            },
            "Output:Table:ReportPeriod": {"report_name_": "report_name"},
        },
        unused={
            "AirLoopHVAC:UnitaryHeatPump:AirToAir:MultiSpeed": (
                "minimum_outdoor_dry_bulb_temperature_for_compressor_operation",
            )
        },
        groups={
            "ComfortViewFactorAngles": (
                "angles",
                {"surface_name": "surface_{}_name", "angle_factor": "angle_factor_{}"},
            )
        },
    ),
    Step(
        (26, 1),
        down=(terminals.restore_reheat_inlets,),
        unused={
            f"AirTerminal:SingleDuct:{arrangement}PIU:Reheat": ("reheat_coil_air_inlet_node_name",)
            for arrangement in ("Series", "Parallel")
        },
    ),
    Step(
        (26, 2),
        down=(gains.merge_definitions,),
        fields={
            "ZoneControl:Humidistat": _replacing(
                "relative_humidity_",
                "",
                (f"{mode}_relative_humidity_setpoint_schedule_name" for mode in ("humidifying", "dehumidifying")),
            )
        },
        unused={
            "CentralHeatPumpSystem": ("control_method",),
            "ChillerHeaterPerformance:Electric:EIR": ("condenser_type",),
        },
    ),
)
