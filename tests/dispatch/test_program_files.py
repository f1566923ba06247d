"""Programs are written, read back into SCIP, and solved there."""

from datetime import UTC, datetime

import pyscipopt
import pytest

import cosim
from cosim.dispatch.solving.linear import Origin, Program
from cosim.dispatch.solving.solver import solve
from tests.support import CHP, ENGINE, OFFICE_TARIFF, cli, office_loads

DEMAND = {"energy": [{"rate": 0.1}], "demand": [{"rate": 10}]}
LOAD_KW = [100, 300, 250, 100]
# The peak is held at 300 − 100: 10 · 200 + 0.10 · 600 bought + 0.16 · 150 generated.
BILL = 2084


def read(path):
    """The optimum, each variable's value, and the constraints' names."""
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    variables, rows = model.getVars(), [row.name for row in model.getConss()]
    model.optimize()
    assert len(set(rows)) == len(rows)
    return model.getObjVal(), {variable.name: model.getVal(variable) for variable in variables}, set(rows)


def written(folder, site, strategy, **options):
    with cosim.write_programs(folder, **options) as paths:
        cosim.run(site, strategy=strategy)
    assert sorted(paths) == sorted(folder.iterdir())
    return paths


@pytest.mark.parametrize("format", ["lp", "mps"])
@pytest.mark.parametrize(
    ("name", "key"),
    [("main", "generator_main"), ("Old engine-2", "generator_old_engine_2"), ("Süd", "generator_s%C3%BCd")],
)
def test_the_extensive_form_solves_to_the_bill(sites, tmp_path, format, name, key):
    unit = ENGINE | {"name": name, "min_load": 0.6, "max_hours_per_month": 2}
    site = sites.static(LOAD_KW, tariff=DEMAND | {"fixed_per_day": 6}, generator=[unit])
    (path,) = written(tmp_path / "prögrams 1", site, "perfect", format=format)
    objective, values, rows = read(path)
    assert path.name == f"extensive_form_2018-07-02T0000_1.{format}"
    # The minimum load adds 10 kWh at 0.06, and four hours of the fixed charge add 1.
    assert objective == pytest.approx(BILL + 0.6 + 1)
    assert [values[f"{key}_kw({hour})"] for hour in range(4)] == pytest.approx([0, 100, 60, 0])
    assert rows >= {"power_balance(3)", f"{key}_min_load(0)", f"{key}_capacity(3)", f"{key}_hours_per_month(0)"}


@pytest.mark.parametrize("format", ["lp", "mps"])
def test_long_names_that_differ_only_in_the_middle_stay_apart(sites, tmp_path, format):
    units = [ENGINE | {"capacity_kw": 50, "name": "発" * 25 + letter + "電" * 14} for letter in "東西"]
    (path,) = written(tmp_path / "out", sites.static(LOAD_KW, tariff=DEMAND, generator=units), "perfect", format=format)
    assert read(path)[0] == pytest.approx(BILL)


def test_the_cost_to_go_and_each_step(sites, tmp_path):
    site = sites.static(LOAD_KW, tariff=DEMAND, generator=[ENGINE])
    cost_to_go, *steps = written(tmp_path / "out", site, "deterministic")
    assert cost_to_go.name == "cost_to_go_2018-07-02T0000_1.lp"
    assert read(cost_to_go)[0] == pytest.approx(BILL)
    assert [path.name for path in steps] == [f"step_2018-07-02T0{hour}00_{hour + 1}.lp" for hour in range(4)]
    # The second hour buys 200 kWh and generates 100. The peak of 200 kW that this sets cannot be helped, so it is free.
    objective, values, rows = read(steps[1])
    assert (objective, values["generator_1_kw(0)"]) == pytest.approx((20 + 16, 100))
    assert "month_1_demand_1_peak(0)" in rows


def test_the_full_strategy_writes_both_of_its_solves(sites, tmp_path):
    site = sites.static(LOAD_KW, tariff=DEMAND, generator=[ENGINE], control={"scenarios": 2})
    paths = written(tmp_path / "out", site, "stochastic-full", most=1)
    assert [path.name.partition("_2018")[0] for path in paths] == ["extensive_form", "present_step"]
    assert [read(path)[0] for path in paths] == pytest.approx([BILL, BILL])


def test_all_of_the_plant_is_named(sites, tmp_path):
    """With no demand charge or tier, whose terms are the tariff's."""
    site = sites.static(
        office_loads(2, "2018-06-30"),
        generator=[CHP | {"min_up_hours": 2, "min_down_hours": 2, "ramp_kw_per_hour": 50, "max_hours_per_year": 9}],
        absorption_chiller={"capacity_kw": 80},
        battery={"capacity_kwh": 50},
        curtailment=[{"kw": 25, "max_episodes_per_month": 2, "max_episode_hours": 2}],
        reschedulable=[{"kw": 10, "window_hours": 3}],
        carbon={"cap_kg_per_month": 9000},
        control={"scenarios": 2, "cvar_weight": 0.5},
    )
    paths = written(tmp_path / "out", site, "stochastic", most=1)
    assert [path.name.partition("_2018")[0] for path in paths] == ["outlook", "cost_to_go", "step"]
    for path in paths:
        _, values, rows = read(path)
        assert not [name for name in (*values, *rows) if name.startswith(("row(", "column("))]


def test_what_has_no_name_is_numbered(tmp_path):
    program = Program()
    x, y = program.variables(2), program.variables(2, 3.0, name="y")
    program.at_most(y, x)
    program.minimise(x)
    with cosim.write_programs(tmp_path) as paths:
        solve(program.matrix(Origin("small", datetime(2018, 1, 1), 0)), 10, gap=0)
    assert read(paths[0]) == (6, {"column(0)": 3, "column(1)": 3, "y(0)": 3, "y(1)": 3}, {"row(0)", "row(1)"})


def test_writing_changes_no_result_and_ends_with_its_block(sites, tmp_path):
    site = sites.static(office_loads(2), tariff=OFFICE_TARIFF, generator=[CHP])
    with cosim.write_programs(tmp_path / "out", most=1000) as paths:
        frame = cosim.run(site).timeseries
    count = len(paths)
    assert frame.equals(cosim.run(site).timeseries)
    assert len(paths) == count


@pytest.mark.parametrize(
    ("options", "message"),
    [({"format": "gms"}, "lp or mps"), ({"most": 0}, "1 or more"), ({"start": datetime.now(UTC)}, "no zone")],
)
def test_bad_options(tmp_path, options, message):
    with pytest.raises(cosim.InputError, match=message), cosim.write_programs(tmp_path, **options):
        pass


@pytest.mark.slow
def test_from_the_command_line(sites, tmp_path):
    site = sites.static_file(LOAD_KW, tariff=DEMAND, generator=[ENGINE])
    flags = "--write-programs out --program-format mps --max-programs 2 --programs-from 2018-07-02T01:00"
    done = cli("run", site, "--out", "results", *flags.split(), cwd=tmp_path)
    assert "Programs written to out: 2" in done.stdout, done.stderr
    names = sorted(path.name for path in (tmp_path / "out").iterdir())
    assert names == ["step_2018-07-02T0100_1.mps", "step_2018-07-02T0200_2.mps"]


@pytest.mark.parametrize(("payback_years", "units", "cost"), [(3, 1, 150_160), (2, 0, 175_200)])
@pytest.mark.slow
def test_sizing_is_written_as_one_program(sites, tmp_path, payback_years, units, cost):
    # A year of 100 kW costs 175,200 at 0.20, or 140,160 to generate. The engine's 100,000 is 10,000 a year, and
    # pays back in 100,000 / 35,040 = 2.9 years.
    offer = {"name": "big engine", "kind": "engine", "capacity_kw": 100, "keys": {"efficiency": 0.25}}
    offer |= {"cost_per_kw": 1000, "life_years": 10, "source": "illustrative"}
    site = sites.static_file(
        [100] * 8760,
        start="2018-01-01",
        tariff={"energy": [{"rate": 0.2}]},
        economics={"discount_rate": 0},
        sizing={"catalogue": str(sites.write(generator=[offer])), "max_payback_years": payback_years},
    )
    done = cli(
        "size", site, "--out", "design", "--method", "der-cam", "--estimate", "--write-programs", "out", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    (best,) = map(read, (tmp_path / "out").glob("sizing_*.lp"))
    assert (best[0], best[1]["buy_big_engine(0)"]) == pytest.approx((cost, units))
    assert best[2] >= {"payback(0)", "generator_big_engine_bought(0)"}
