"""Scenarios written out by hand."""

import numpy as np

from cosim.loads.clean import LOAD_COLUMNS
from cosim.studies.running.run import static_inputs


def futures(sites, electric_kw, available=1.0, **sections):
    """A case and its table of conditions. `electric_kw` and `available` are [scenario][hour]."""
    case = static_inputs(sites.static(electric_kw[0], **sections)).case
    loads = np.zeros((len(LOAD_COLUMNS), *np.shape(electric_kw)))
    loads[0] = electric_kw
    return case, case.table(slice(None), loads, np.array(available))
