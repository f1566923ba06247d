"""Finding a record in a URDB file, and giving its fields one spelling."""

import json
from pathlib import Path
from typing import Any

from cosim.errors import InputError, suggest
from cosim.io.files import read_text

Record = dict[str, Any]

# Bulk downloads and older API versions, in lower case, against today's API.
_SPELLINGS = {
    "_id": "label",
    "ratename": "name",
    "utilityname": "utility",
    "energyratestrux": "energyratestructure",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "demandratestrux": "demandratestructure",
    "demandweekdaysched": "demandweekdayschedule",
    "demandweekendsched": "demandweekendschedule",
    "demandrateunits": "demandrateunit",
    "flatdemandstrux": "flatdemandstructure",
    "flatdemandunits": "flatdemandunit",
    "coincidentratestrux": "coincidentratestructure",
    "coincidentsched": "coincidentschedule",
    "coincidentrateschedule": "coincidentschedule",
    "coincidentrateunits": "coincidentrateunit",
    "demandreactpwrcharge": "demandreactivepowercharge",
    "demandmin": "peakkwcapacitymin",
    "demandmax": "peakkwcapacitymax",
    "energymin": "peakkwhusagemin",
    "energymax": "peakkwhusagemax",
    "energykeyvals": "energyattrs",
    "demandkeyvals": "demandattrs",
    "fixedkeyvals": "fixedattrs",
}
_PRICED = ("ratestructure", "flatdemandstructure", "fixedchargefirstmeter", "fixedmonthlycharge", "charge")


def _plain(value: Any) -> Any:
    """Without the wrappers of a database export: {"$oid": ...}, and {"energyRateTiers": [...]}."""
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    if not isinstance(value, dict):
        return value
    if len(value) == 1 and ((key := next(iter(value))).startswith("$") or key.lower().endswith("tiers")):
        return _plain(value[key])
    # A null rate stays, so that it is warned of.
    return {key.lower(): _plain(entry) for key, entry in value.items() if entry is not None or key.lower() == "rate"}


def _spelt(record: Record) -> Record:
    return {_SPELLINGS.get(key.lower(), key.lower()): value for key, value in record.items() if value not in (None, "")}


def _load(path: Path) -> list[Record]:
    text = read_text(path, limit_bytes=1024**3)
    try:
        try:
            data = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            data = [json.loads(line) for line in text.splitlines() if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Download the rate from the URDB again.") from None
    if isinstance(data, dict) and "error" in data:
        raise InputError(
            f"{path} holds the URDB's error reply, not a rate: {str(data['error'])[:200]}. Fetch it again."
        )
    records = data.get("items", [data]) if isinstance(data, dict) else data
    if not (isinstance(records, list) and records and all(isinstance(record, dict) for record in records)):
        raise InputError(
            f"{path} holds no URDB record. Give a record, a list of them, or the API's reply with `items`."
        )
    return [_spelt(record) for record in records]


def title(record: Record) -> str:
    return ": ".join(str(record[key]).strip() for key in ("utility", "name") if key in record)[:500]


def _label(record: Record) -> str:
    return str(_plain(record.get("label", "")))


def find_record(path: Path, select: str | None) -> Record:
    records = matches = _load(path)
    if select is not None:
        wanted = select.strip().lower()
        exact = [
            r for r in records if wanted in (_label(r).lower(), str(r.get("name")).strip().lower(), title(r).lower())
        ]
        matches = exact or [record for record in records if wanted in title(record).lower()]
    if not matches:
        hint = suggest(
            str(select), [*(str(record.get("name")) for record in records[:5000]), *map(_label, records[:5000])]
        )
        raise InputError(f"{path} has no rate with the label or name {select!r}.{hint or ' Check the spelling.'}")
    if len(matches) > 1:
        listing = "".join(f"\n  {_label(record)}  {title(record)}" for record in matches[:40])
        raise InputError(
            f"{path} holds {len(matches)} rates{f' that fit {select!r}' * (select is not None)}. Choose by label or "
            f'name: select = "..." in [tariff], or {path.name}#LABEL on the command line.{listing}'
        )
    try:
        record: Record = {key: _plain(value) for key, value in matches[0].items()}
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a URDB record. Download the rate again.") from None
    if not any(key.endswith(_PRICED) for key in record):
        raise InputError(
            f"{path}: {title(record) or 'the record'} has no rates or charges in it. "
            "If it came from the URDB's API, fetch it again with detail=full."
        )
    return record
