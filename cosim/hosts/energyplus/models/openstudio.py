"""An OpenStudio model as IDF text, by OpenStudio's own translator."""

import json
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from cosim.errors import InputError, warn
from cosim.hosts.energyplus.formats.validation import listed

# It runs in a process of its own, since the library prints to the console and can abort on a damaged model.
_TRANSLATE = """
import json, pathlib, sys, openstudio
source, copy, out = sys.argv[1:]
reader = openstudio.osversion.VersionTranslator()
reader.setAllowNewerVersions(False)
model, text = reader.loadModel(copy), None
errors = list(reader.errors())
if model.is_initialized():
    model, writer = model.get(), openstudio.energyplus.ForwardTranslator()
    source = pathlib.Path(source)
    for place in (source.parent, source.parent / "files", source.with_suffix("") / "files"):
        model.workflowJSON().addFilePath(openstudio.toPath(str(place)))
    text = str(writer.translateModel(model))
    errors += writer.errors()
with open(out, "w") as file:
    json.dump([text, [each.logMessage() for each in errors], openstudio.openStudioVersion()], file)
"""


def is_openstudio(path: Path, content: str) -> bool:
    return path.suffix.lower() == ".osm" or content.lstrip().startswith("OS:Version")


def translated(path: Path, content: str) -> str:
    if find_spec("openstudio") is None:
        raise InputError(
            f"{path} is an OpenStudio model. To read it, run: pip install 'der-cosim[openstudio]'. "
            "Or export an IDF from OpenStudio, and give that."
        )
    with tempfile.TemporaryDirectory(prefix="cosim-") as scratch:
        copy, out = Path(scratch, "model.osm"), Path(scratch, "model.json")
        copy.write_text(content, encoding="utf-8")
        command = [sys.executable, "-P", "-c", _TRANSLATE, str(path.absolute()), str(copy), str(out)]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
        if not out.is_file():
            raise InputError(
                f"OpenStudio failed on {path}: {done.stderr.strip()[-300:]}\nOpen the model there, and export an IDF."
            )
        text, errors, version = json.loads(out.read_bytes())
    if text is None:
        raise InputError(
            f"OpenStudio {version} cannot open {path}.{listed(errors) if errors else ''}\n"
            "Check that it is a whole model of that version or an earlier one, or export an IDF from it."
        )
    if errors:
        warn(f"OpenStudio {version} reports errors in {path.name}, and may have left objects out:{listed(errors)}")
    return str(text)
