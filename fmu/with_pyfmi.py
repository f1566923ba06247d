"""cosim fmu fmu/site.toml --out office.fmu && python fmu/with_pyfmi.py office.fmu

PyFMI comes from conda-forge.
"""

import sys

from pyfmi import load_fmu

model = load_fmu(sys.argv[1])
model.set("seed", 2)
model.setup_experiment(start_time=0)
model.initialize()


def generated_kwh(first_hour, hours):
    total_kwh = 0.0
    for hour in range(first_hour, first_hour + hours):
        model.set("electric_kw", 180.0 if 8 <= hour % 24 < 18 else 50.0)
        model.do_step(hour * 3600.0, 3600.0)
        total_kwh += model.get("generator_kw")[0]
    return total_kwh


generated_kwh(0, 24)
midnight = model.get_fmu_state()
monday_kwh = generated_kwh(24, 24)
model.set_fmu_state(midnight)
print(f"Generated {monday_kwh:.0f} kWh on Monday, and {generated_kwh(24, 24):.0f} kWh when run again")
