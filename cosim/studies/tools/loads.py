"""A site's loads in the clean form."""

import pandas as pd
import tomli_w

from cosim.hosts.inputs import cut_to_period
from cosim.hosts.record import Progress
from cosim.hosts.site_loads import read_site_loads, with_sources
from cosim.plant.fuels import FUELS, other_column
from cosim.sites.site import Site
from cosim.system.critical_load import OWN_GENERATION, ZONES_LOAD, ZONES_THERMAL

_OF_THE_SITE = "_potential_kw", "_available_kw", "_setpoint_share", OWN_GENERATION, ZONES_LOAD, ZONES_THERMAL


def site_loads(site: Site, progress: Progress | None = None) -> tuple[Site, pd.DataFrame]:
    """The site with its plant fitted, and its loads for the period."""
    if site.loads is not None:
        return site, cut_to_period(site, read_site_loads(site), site.loads_name)
    from cosim.hosts.energyplus.buildings.baseline import other_use_kw, run_baseline

    baseline = run_baseline(site.without_staging(), progress)
    loads = baseline.loads[[name for name in baseline.loads if not str(name).endswith(_OF_THE_SITE)]]
    completed = with_sources(baseline.site, baseline.loads, "the baseline run")
    if (pv_kw := completed["pv_kw"]).any():
        loads = loads.assign(pv_kw=pv_kw)
    # Fuel that is not the loops' own, so that the file stands on one boiler efficiency and no fitted curve.
    fuels = [fuel for fuel in FUELS if other_column(fuel) in loads]
    others = {other_column(fuel): other_use_kw(baseline.loops, baseline.idle, fuel) for fuel in fuels}
    return baseline.site, loads.assign(**others)


def plant_settings(site: Site) -> str:
    sections = {"boiler": site.boiler, "chiller": site.chiller}
    return tomli_w.dumps(
        {key: each.model_dump(exclude_defaults=True, exclude={"part_load"}) for key, each in sections.items()}
    )
