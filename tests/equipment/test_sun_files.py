"""An array's sun, from files of other formats and clocks."""

from pathlib import Path

import numpy as np
import pvlib
import pytest

import cosim
from tests.support import ROOT

SUMMER = ROOT / "weather" / "summer.epw"  # at UTC−6
HOURS = [line.split(",") for line in SUMMER.read_text().splitlines()[8:]]
ROOF = {"capacity_kw": 100}


def pv_kw(sites, weather, days=2, start="2018-07-03", pv=ROOF, **sections):
    site = sites.static([500] * 24 * days, start=start, pv=pv | {"weather": str(weather)}, **sections)
    return cosim.run(site, strategy="load-following").timeseries["pv_kw"].to_numpy()


def nsrdb(sites, zone=-6, minute=30, separator=","):
    """The same weather, stamped in another zone."""
    rows = [
        "Source,Latitude,Longitude,Time Zone,Local Time Zone",
        f"NSRDB,42,-88,{zone},-6",
        "Year,Month,Day,Hour,Minute,DHI,DNI,GHI,Temperature,Wind Speed",
    ]
    for at, (year, month, day, hour, *_) in enumerate(HOURS):
        own = HOURS[at - zone - 6]
        rows.append(
            ",".join([year, month, day, str(int(hour) - 1), str(minute), own[15], own[14], own[13], own[6], own[21]])
        )
    (path := sites.folder / "nsrdb.csv").write_text("\n".join(rows).replace(",", separator))
    return path


def test_the_sun_is_moved_to_the_sites_clock(sites):
    usual_kw = pv_kw(sites, SUMMER, start="2018-07-01")
    assert pv_kw(sites, SUMMER, start="2018-07-01", timezone="America/New_York")[1:] == pytest.approx(usual_kw[:-1])
    assert pv_kw(sites, SUMMER, start="2018-07-01", timezone="Asia/Tokyo") == pytest.approx(usual_kw)


@pytest.mark.parametrize(("zone", "separator"), [(-6, ";"), (0, ",")])
def test_an_nsrdb_file_gives_what_its_epw_does(sites, zone, separator):
    assert pv_kw(sites, nsrdb(sites, zone, separator=separator)) == pytest.approx(pv_kw(sites, SUMMER), abs=0.01)


def test_an_nsrdb_value_is_of_its_instant(sites):
    flat = ROOF | {"tilt_degrees": 0, "losses": 0}
    on_the_hour, usual = (pv_kw(sites, path, 1, pv=flat) for path in (nsrdb(sites, minute=0), SUMMER))
    # The sun's own position is that of the instant, so only the clouds and the diffuse light come earlier.
    assert 0.1 < np.average(range(24), weights=usual) - np.average(range(24), weights=on_the_hour) < 0.5


def test_a_tmy3_file_against_pvlibs_reader(sites):
    """A flat array with no losses gives the global irradiance."""
    path = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    theirs = pvlib.iotools.read_tmy3(path)[0]["ghi"].to_numpy()[24 * 183 : 24 * 185] / 10
    assert pv_kw(sites, path, pv=ROOF | {"tilt_degrees": 0, "losses": 0}) == pytest.approx(theirs, abs=1.5)


def test_an_existing_arrays_column_stays_beside_a_new_array(sites):
    loads = {"electric_kw": [50] * 24, "pv_kw": [0] * 3 + [50] * 19 + [0] * 2}
    summary = cosim.run(sites.static(loads, pv=ROOF | {"weather": str(SUMMER)})).summary
    assert (summary["baseline_cost"]["total"], summary["savings"]) == pytest.approx((25, 0), abs=1e-6)
