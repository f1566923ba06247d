"""cosim fmu fmu/site.toml --out office.fmu && python fmu/with_fmpy.py office.fmu"""

import sys

import fmpy
import numpy as np

hours = np.arange(49)
load_kw = np.where((hours % 24 >= 8) & (hours % 24 < 18), 180.0, 50.0)
inputs = np.rec.fromarrays([hours * 3600.0, load_kw], names="time,electric_kw")

result = fmpy.simulate_fmu(
    sys.argv[1], stop_time=48 * 3600, output_interval=3600, input=inputs, start_values={"seed": 2}
)
# A row holds the dispatch of the step that ends at its time.
print(f"Generated {result['generator_kw'].sum():.0f} kWh; cost so far {result['cost_so_far'][-1]:.2f}")
