import re
import runpy
import shlex
import shutil
import subprocess
import sys

import pytest
import typer.main

import cosim
from cosim.cli.commands import app
from cosim.io import bundled
from cosim.studies.running.check import check_site
from tests.support import ROOT, cli

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("cosim ")]


def test_the_tutorial_and_the_python_page_run(tmp_path):
    for source, name in ("idf/small_office_9_2.idf", "building.idf"), ("weather/summer.epw", "weather.epw"):
        shutil.copy(ROOT / source, tmp_path / name)
    shutil.copy(DOCS / "rate.json", tmp_path)
    (tmp_path / "site.toml").write_text(blocks(DOCS / "tutorial.md", "toml")[0])
    for arguments in commands(DOCS / "tutorial.md"):
        done = cli(*arguments, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    script = "\n".join(blocks(DOCS / "python.md", "python"))
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert cosim.load_result(tmp_path / "results").summary["savings"] > 0


def test_every_command_in_the_manual_parses():
    known = typer.main.get_command(app).commands
    for name, *arguments in (each for page in PAGES for each in commands(page)):
        assert known[name].make_context(name, arguments)


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], (
                    page.name
                )


def test_the_site_reference_is_the_schemas():
    page = runpy.run_path(str(ROOT / "scripts" / "site_reference.py"))["page"]()
    assert (DOCS / "site-file.md").read_text("utf-8") == page, "run `make docs`"


@pytest.mark.parametrize("name", bundled.examples())
@pytest.mark.slow
def test_each_example_and_each_of_its_swept_values_is_valid(name):
    site = cosim.load_site(name)
    assert list(check_site(site))
    for key, values in site.study.vary.items():
        assert len({cosim.load_site(name, {key: value}).model_dump_json() for value in values}) == len(values)
