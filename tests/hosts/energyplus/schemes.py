"""EnergyPlus's generator operation schemes as controllers, shared by a test and a benchmark."""

import math

import cosim


class Scheme(cosim.Controller):
    """All heat that can be used is used. Export is not allowed, so Baseload gives way to the load."""

    def __init__(self, name, limit_kw=0.0):
        self.name, self.limit_kw = name, limit_kw

    def observe(self, observation):
        wanted_kw = math.inf if self.name == "Baseload" else observation.electric_kw - self.limit_kw
        # The engine's schemes see the meter after absorption cooling, and lift a small request to the minimum load.
        return cosim.Command(
            generator_kw=max(wanted_kw, 0), absorption_kw=math.inf, heating_first=True, min_import_kw=self.limit_kw
        )
