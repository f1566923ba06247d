"""cosim's cash flow beside PySAM's Cashloan model, where the two can state the same case. Needs NREL-PySAM.

python benchmarks/cash_flow.py
"""

import numpy as np
from PySAM import Cashloan, Utilityrate5

from cosim.equipment.solar import PV
from cosim.sites.study_settings import Economics
from cosim.studies.results.finance import cash_flow

YEARS, SAVED, KWH = 16, 30_000, 175_200
ARRAY = {"capacity_kw": 100, "capital_cost": 200_000, "om_per_year": 2000}
INCENTIVE = {"tax_credit": 0.3, "grant_per_kw": 200, "production_per_kwh": 0.02, "production_years": 5}


def pysam(tax_rate, replacement, degradation=0):
    """It takes a replacement for an expense and has no residual value, so a life is half the horizon, and untaxed."""
    model = Cashloan.default("SolarWaterHeatingCommercial")
    rates = {"federal_tax_rate": [tax_rate * 100], "state_tax_rate": [0], "inflation_rate": 0, "real_discount_rate": 8}
    none = dict.fromkeys(("debt_fraction", "insurance_rate", "property_tax_rate", "salvage_percentage"), 0)
    model.FinancialParameters.assign(rates | none | {"analysis_period": YEARS, "system_capacity": 100})
    fixed = [2000 + replacement * (year == YEARS // 2) for year in range(1, YEARS + 1)]
    model.SystemCosts.assign({"total_installed_cost": 200_000, "om_capacity": [0], "om_fixed": fixed})
    model.PaymentIncentives.assign({"cbi_uti_amount": 0.2, "pbi_uti_amount": [0.02], "pbi_uti_term": 5})
    model.TaxCreditIncentives.itc_fed_percent = [30]
    model.SystemOutput.assign({"gen": [KWH / 8760] * 8760, "degradation": [degradation * 100]})
    model.Lifetime.system_use_lifetime_output = 0
    bills = Utilityrate5.from_existing(model)
    flat = dict.fromkeys(("ur_ec_sched_weekday", "ur_ec_sched_weekend"), [[1] * 24] * 12)
    bills.ElectricityRates.assign(flat | {"ur_ec_tou_mat": [[1, 1, 1e38, 0, SAVED / KWH, 0]], "rate_escalation": [2]})
    bills.Load.load = [50] * 8760
    bills.execute()
    model.execute()
    return model.Outputs.npv


def ours(tax_rate, replacement, degradation=0):
    unit = PV(**ARRAY, **({"life_years": YEARS // 2, "replacement_cost": replacement} if replacement else {}))
    keys = {"escalation": {"electricity_price": 0.02}, "incentive": INCENTIVE | {"equipment": "pv"}}
    economics = Economics(tax_rate=tax_rate, depreciation="macrs-5", **keys)
    left = unit.revised(degradation_per_year=degradation).share_left(np.arange(YEARS), KWH)
    return cash_flow([unit], {"energy": SAVED * left}, {"pv": KWH * left}, economics)["present_worth"].sum()


if __name__ == "__main__":
    print("| Case | PySAM | cosim |")
    cases = {"Taxed at 21%": (0.21, 0), "Untaxed, with a replacement": (0, 80_000), "Degrading": (0.21, 0, 0.007)}
    for name, case in cases.items():
        print(f"| {name} | {pysam(*case):,.2f} | {ours(*case):,.2f} |")
