"""cosim fmu fmu/site.toml --fmi 1 --out out/office.fmu && python fmu/with_energyplus.py out/office.fmu

EnergyPlus is the master. The results go beside the FMU.
"""

import os
import sys
from pathlib import Path

from pyenergyplus.api import EnergyPlusAPI

root, fmu = Path(__file__).resolve().parents[1], Path(sys.argv[1]).resolve()
parts = root / "idf" / "small_office.idf", fmu.with_suffix(".idf"), root / "idf" / "fmu_outputs.idf"
os.chdir(fmu.parent)
Path("with_fmu.idf").write_text("\n".join(path.read_text(encoding="utf-8") for path in parts), encoding="utf-8")

api = EnergyPlusAPI()
arguments = ["-w", str(root / "weather" / "summer.epw"), "with_fmu.idf"]
sys.exit(api.runtime.run_energyplus(api.state_manager.new_state(), arguments))
