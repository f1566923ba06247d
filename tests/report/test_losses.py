"""A loss is the first thing that a run says, and a share of `perfect` comes with what that did not foresee."""

from datetime import datetime

import pytest

import cosim
from cosim.cli import show
from tests.support import ENGINE, FLAT


def test_a_loss_is_said_first_with_its_cause(sites, tmp_path, capsys):
    """The engine makes 2,400 kWh at 0.16, which cost 0.10 to buy."""
    result = cosim.run(sites.static([200] * 24, generator=[ENGINE]), strategy="load-following")
    said = result.summary["warnings"][0]
    assert said.startswith("This run loses $144.00 against the baseline. It raises gas by $384.00, and saves $240.00")
    assert "This rule runs the equipment where that does not pay" in said
    show.run_summary(result.summary, folder := result.save(tmp_path / "out"))
    assert capsys.readouterr().out.startswith(said)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.index("This run loses") < page.index('class="cards"')


def test_a_limit_that_costs_money_is_named_as_the_cause(sites):
    site = sites.static([200] * 24, generator=[ENGINE], tariff=FLAT | {"import_limit_kw": 150})
    assert "It pays to keep the import limit" in cosim.run(site).summary["warnings"][0]


def test_a_run_that_loses_nothing_says_nothing_of_it(sites):
    assert not any(
        "loses" in each for each in cosim.run(sites.static([200] * 24, generator=[ENGINE])).summary["warnings"]
    )


@pytest.mark.slow
def test_with_an_outage_the_comparison_says_that_perfect_is_no_bound(sites, tmp_path):
    def page(name, **keys):
        site = sites.static([80] * 24, generator=[ENGINE], **keys)
        folder = cosim.compare(site, ["economic"], workers=1).save(tmp_path / name)
        return (folder / "report.html").read_text(encoding="utf-8")

    outage = {"outages": [{"start": datetime(2018, 7, 2, 5), "hours": 2}]}
    assert "not a strict bound here. Perfect does not foresee grid outages" in page("outage", resilience=outage)
    assert "not a strict bound" not in page("calm")
