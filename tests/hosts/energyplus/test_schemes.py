import re

import pytest

import cosim
from tests.hosts.energyplus.schemes import Scheme
from tests.support import ROOT, SMALL_OFFICE, run_untouched

NATIVE = """
Curve:Quadratic,Eff,0.3,0,0,0,1; Curve:Quadratic,None,0,0,0,0,1; Curve:Quadratic,Hot,400,0,0,0,1;
Generator:InternalCombustionEngine,G,30000,Node,0.4,1,1,Eff,None,None,None,Hot,0.01,0.9,1e-6,150,55500,0,,,NaturalGas;
ElectricLoadCenter:Generators,G,G,Generator:InternalCombustionEngine,30000;
ElectricLoadCenter:Distribution,G,G,{scheme},{limit_w},,,AlternatingCurrent;
"""


@pytest.mark.parametrize(("scheme", "limit_kw"), [("Baseload", 0), ("TrackElectrical", 0), ("DemandLimit", 70)])
@pytest.mark.slow
def test_the_benchmarks_rules_are_the_engines_own(sites, tmp_path, scheme, limit_kw):
    winter = re.sub(
        r"(?s)RunPeriod,.*?;", lambda found: re.sub(r"\b7,", "1,", found[0]), SMALL_OFFICE.read_text(), count=1
    )
    native = run_untouched(
        winter + NATIVE.format(scheme=scheme, limit_w=limit_kw * 1000),
        ROOT / "weather" / "winter.epw",
        tmp_path / "bare",
    )
    site = sites.building(
        season="winter", days=(1, 14), generator=[{"capacity_kw": 30, "efficiency": 0.3, "min_load": 0.4}]
    )
    ours = cosim.run(site, Scheme(scheme, limit_kw)).summary
    assert ours["generator_kwh"] > 1000
    assert ours["grid_kwh"] == pytest.approx(native["ElectricityNet:Facility"], rel=0.005)
    assert ours["gas_kwh"] == pytest.approx(native["NaturalGas:Facility"], rel=0.005)
