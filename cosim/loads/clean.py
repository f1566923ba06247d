"""The columns of loads in the clean form, as a run uses them."""

LOAD_COLUMNS = ("electric_kw", "heating_kw", "cooling_kw", "other_gas_kw", "pv_kw", "price_per_kwh", "solar_heat_kw")
OUTDOOR = "outdoor_c"
PRICE = LOAD_COLUMNS.index("price_per_kwh")
