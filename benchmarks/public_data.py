"""Fetches the metered buildings and their tariffs, and writes the sites that metered.py and live.py run.

python benchmarks/public_data.py [--archive URL] [--rates URL]

Loads and weather: Max Langtry and Ruchi Choudhary, Cambridge University Estates building energy usage archive, version
2.1 (MIT licence; doi 10.5281/zenodo.10955332). Its weather is the Met Office's, from Bedford.
Tariffs: the OpenEI Utility Rate Database (CC0).
The pairings and the equipment are ours, and so is the scaling of gas to a plausible heat load.
"""

import argparse
import gzip
import io
import json
from urllib.parse import quote
from urllib.request import urlopen

import pandas as pd
import tomli_w
from sites import FETCHED

ARCHIVE = "https://raw.githubusercontent.com/EECi/Cambridge-Estates-Building-Energy-Archive"
# Each is pinned to a commit that holds it, since the archive has renamed its folders.
METERS = "170d74f5f7a79415d4c6b7beb02dcfb8b4de3cb5/building_data/processed_data"
WEATHER = {
    2018: "04ebe62647b3a9454c70852c442ec446d98da00a/aux_data/MetOffice Weather Data/processed_data/bedford",
    2019: "45c4e060acdcba28f81cc885cbfdc4a9ec834f3e/aux_data/Met Office Weather Data/processed_data/bedford",
}
RATES = "https://openei.org/apps/USURDB/download/usurdb.json.gz"
HEAT_PER_GAS = 9


def engine(kw, **keys):
    rates = {"efficiency": 0.33, "no_load_fuel": 0.1, "min_load": 0.5, "heat_to_power": 1.4, "om_per_kwh": 0.015}
    return {"generator": {"capacity_kw": kw, "availability": 0.97, "mean_outage_hours": 8} | rates | keys}


def battery(kwh, kw):
    losses = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    return {"battery": {"capacity_kwh": kwh, "charge_kw": kw, "discharge_kw": kw} | losses}


def tank(kwh, kw):
    return {"hot_water_tank": {"capacity_kwh": kwh, "charge_kw": kw, "discharge_kw": kw, "loss_per_hour": 0.005}}


def curtailment(kw):
    return {"curtailment": {"kw": kw, "max_hours_per_month": 10, "cost_per_kwh": 0.3}}


TWO_ENGINES = engine(161, count=2, start_cost=11, min_up_hours=3, min_down_hours=2)
PV = {"pv": {"capacity_kw": 358, "column_capacity_kw": 1}}
SITES = {
    "b111_coned_chp_battery_tank": ("67b78db9c1ba7352cd0c0853", engine(124) | battery(177, 71) | tank(532, 177)),
    "b111_fpl_battery": ("6776fc805a742cce3901ecd8", battery(177, 71)),
    "b111_progress_curtailment": ("5e84d6d15457a35f14ba48d9", curtailment(35)),
    "b111_sdge_chp": ("6772f0268322c2ebdc04e77e", engine(124)),
    "b35_aps_engines_tank": ("5caf91045457a3c4357780e3", TWO_ENGINES | tank(1075, 358)),
    "b35_delmarva_chp_curtailment": ("5d3f583a5457a3f84fdc8c3e", engine(251) | curtailment(72)),
    "b35_pge_battery": ("5cef0a415457a33576f60fe2", battery(358, 143)),
    "b35_sce_battery_pv": ("674e0b87201c6bd096007a5a", battery(358, 143) | PV),
}
"""Each with its tariff's label in the database."""


def fetch(url):
    with urlopen(url, timeout=600) as response:
        return response.read()


def year_of(archive, building, year):
    def read(folder):
        return pd.read_csv(io.BytesIO(fetch(f"{archive}/{quote(folder)}/{year}.csv")), index_col=0, parse_dates=True)

    meters = f"{METERS}/UCam_Building_{building}"
    weather = read(WEATHER[year])
    columns = {
        "electric_kw": read(f"{meters}/electricity").iloc[:, 0].round(1),
        "heating_kw": (read(f"{meters}/gas").iloc[:, 0] * HEAT_PER_GAS).round(1),
        "outdoor_c": weather["air_temperature [degC]"],
        "sun": (weather["glbl_irad_amt [W/m2]"] / 1000).round(3),
    }
    return pd.DataFrame(columns)


def write_sites(archive, rates, folder):
    folder.mkdir(parents=True, exist_ok=True)
    data = json.loads(gzip.decompress(fetch(rates)))
    records = {each.get("label") or each["_id"]["$oid"]: each for each in data}
    for building in "b35", "b111":
        for year in 2018, 2019:
            year_of(archive, building, year).to_csv(folder / f"{building}_{year}.csv", index_label="timestamp")
    for name, (label, equipment) in SITES.items():
        building = name.partition("_")[0]
        (folder / f"{name}.json").write_text(json.dumps(records[label]))
        site = {
            "loads": {"file": f"{building}_2019.csv"}
            | ({"pv_column": "sun", "pv_unit": "kW"} if "pv" in equipment else {}),
            "forecast": {"history": f"{building}_2018.csv"},
            "tariff": {"file": f"{name}.json"},
            "gas": {"price_per_kwh": 0.03},
        }
        (folder / f"{name}.toml").write_text(tomli_w.dumps(site | equipment))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--archive", default=ARCHIVE)
    parser.add_argument("--rates", default=RATES)
    arguments = parser.parse_args()
    write_sites(arguments.archive, arguments.rates, FETCHED / "suite")
    print(f"Wrote {len(SITES)} sites to {FETCHED / 'suite'}.")
