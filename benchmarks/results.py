"""What each strategy saves on the examples, the yardstick and the metered sites, to set one version beside another.

python benchmarks/results.py FILE.json [month|year] [part of a name ...]     record, and print a row a run
python benchmarks/results.py OLD.json NEW.json                               compare two records
"""

import json
import sys
import time
import warnings
from pathlib import Path

from sites import DATA

import cosim
from cosim.io import bundled

RULES = ("economic", "threshold", "make-or-buy", "load-following", "heat-following")


def sites(span):
    files = [*sorted(DATA.glob("yardstick/office.toml")), *sorted(DATA.glob("suite/*.toml"))]
    for file in files:
        year = 2018 if file.parent.name == "yardstick" else 2019
        days = {"period.start": f"{year}-07-01", "period.end": f"{year}-07-31"} if span == "month" else {}
        yield f"{file.parent.name} {file.stem}", cosim.load_site(file, days | {"control.time_limit_seconds": 15})
    if span == "month":
        for name in bundled.examples():
            days = {"period.start": "2018-07-01", "period.end": "2018-07-31", "control.time_limit_seconds": 15}
            yield f"example {name}", cosim.load_site(name, days)


def record(path, span="month", *parts):
    warnings.simplefilter("ignore")
    found = {}
    for name, site in sites(span):
        for strategy in ("stochastic", "perfect", *RULES):
            if any(part in f"{name} {strategy}" for part in parts or [""]):
                cosim.run(site, strategy="none", static=True) if site.building else None  # fills the cache
                started = time.process_time()
                summary = cosim.run(site, strategy=strategy, static=True).summary
                run = {"savings": summary["savings"], "gap": summary["solver"].get("gap")}
                found[f"{name} {strategy}"] = run | {"seconds": time.process_time() - started}
                print(name, strategy, f"{summary['savings']:,.2f}", flush=True)
                Path(path).write_text(json.dumps(found, indent=1))


def compare(old_path, new_path):
    old, new = (json.loads(Path(path).read_text()) for path in (old_path, new_path))
    both = [name for name in old if name in new]
    for name in both:
        if abs(old[name]["savings"] - new[name]["savings"]) >= 0.005:
            print(f"{name}: {old[name]['savings']:,.2f} to {new[name]['savings']:,.2f}; gap {old[name]['gap']}")
    for strategy in ("stochastic", "perfect", *RULES):
        own = [name for name in both if name.endswith(f" {strategy}")]
        same = sum(abs(old[name]["savings"] - new[name]["savings"]) < 0.005 for name in own)
        before, after = (sum(runs[name]["seconds"] for name in own) for runs in (old, new))
        print(f"{strategy}: {same} of {len(own)} the same to the cent; processor time {after / max(before, 1e-9):.2f}")


if __name__ == "__main__":
    (compare if sys.argv[-1].endswith(".json") and len(sys.argv) == 3 else record)(*sys.argv[1:])
