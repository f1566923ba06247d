import json
import re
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
from scripts import reference
from tests.support import ROOT, cli

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def lines(text):
    return [words for line in text.splitlines() if (words := shlex.split(line, comments=True))]


def follow(tutorial, clone):
    """Returns the folder in which it ends, and what each command printed. A TOML block's first line names its file."""
    for name in "docs", "idf", "weather":
        shutil.copytree(ROOT / name, clone / name)
    folder, printed = clone, []
    for language, text in blocks(DOCS / "start" / tutorial):
        if language == "toml":
            (folder / text.split()[1]).write_text(text, "utf-8")
        elif language == "text":
            assert all(" ".join(line.split()) in printed[-1] for line in text.splitlines())
        for program, *arguments in lines(text) if language == "sh" else ():
            if program == "cd":
                folder /= arguments[0]
            elif program == "cosim":
                done = cli(*arguments, cwd=folder)
                assert done.returncode == 0, done.stderr
                printed.append(" ".join(done.stdout.split()))
            else:
                subprocess.run([program, *arguments], cwd=folder, check=True)
    return folder, printed


@pytest.mark.slow
def test_the_tutorial_from_a_model_and_the_python_page(tmp_path):
    folder, _ = follow("model-to-report.md", tmp_path)
    summary = cosim.load_result(folder / "results").summary
    assert summary["savings"] > 0 and summary["self_check"]["passed"]
    described = (DOCS / "reference" / "result-files.md").read_text("utf-8")
    assert not [key for key in summary if f"`{key.removeprefix('baseline_')}`" not in described and key[-4:] != "_kwh"]
    script = "\n".join(text for language, text in blocks(DOCS / "tasks" / "python.md") if language == "python")
    subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)


@pytest.mark.slow
def test_the_tutorial_from_a_meter_file(tmp_path):
    folder, (without_tax, with_tax, *_) = follow("meter-to-design.md", tmp_path)
    assert without_tax.count("-5.7%") >= 12 and "-5.7%" not in with_tax
    design = json.loads((folder / "design" / "summary.json").read_text("utf-8"))
    assert design["npv"] > 0 and design["bounds"] and cosim.load_site(folder / "design" / "site.toml").pv.size == 300
    assert cosim.load_result(folder / "results").summary["economics"]["npv"] == pytest.approx(design["npv"], rel=0.01)


def test_every_command_in_the_manual_parses():
    known = typer.main.get_command(app).commands
    shown = (words for page in PAGES for language, text in blocks(page) if language == "sh" for words in lines(text))
    for _, name, *arguments in (words for words in shown if words[0] == "cosim"):
        assert known[name].make_context(name, arguments)


def test_the_readmes_links_lead_somewhere():
    """`make docs` checks those of the manual."""
    for target in re.findall(r"\]\((?!http)([^)#]+)", PAGES[0].read_text("utf-8")):
        assert (ROOT / target).exists(), target


def test_the_reference_is_what_the_code_says():
    for path, text in reference.pages().items():
        assert path.read_text("utf-8") == text, "run `make docs`"


@pytest.mark.parametrize("name", bundled.examples())
@pytest.mark.slow
def test_each_example_and_each_of_its_swept_values_is_valid(name):
    site = cosim.load_site(name)
    assert list(check_site(site))
    for key, values in site.study.vary.items():
        assert len({cosim.load_site(name, {key: value}).model_dump_json() for value in values}) == len(values)
