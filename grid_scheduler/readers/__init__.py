"""Recognises a case by its content, reads it, applies the case flags and checks the result."""

import datetime
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from grid_scheduler.case import Case
from grid_scheduler.limits import check_size
from grid_scheduler.readers import case_file, pglib_uc, rts_gmlc
from grid_scheduler.readers.fleet_file import FleetEntry, place_fleets, read_fleets
from grid_scheduler.repair import repair_rounding
from grid_scheduler.validation import check_case, check_fleets
from protocol.documents import read_json
from protocol.errors import InputError
from protocol.text import reason

__all__ = ["read_case"]

_JSON = re.compile(r"\.json(\.gz)?$", re.IGNORECASE)


def read_case(
    path: Path,
    *,
    date: datetime.date | None = None,
    scenarios: int | None = None,
    fleet: Path | None = None,
    shed_cost: float | None = None,
    notify: Callable[[str], None] = lambda notice: None,
) -> Case:
    """A checked case. `notify` hears of whatever was left out or repaired, if all went well."""
    notices: list[str] = []
    if scenarios is not None and scenarios < 1:
        raise InputError(path, "--scenarios", "should be at least 1")
    try:
        case, own_fleets = _read(path, date, scenarios, shed_cost, notices.append)
    except OSError as error:
        raise InputError(error.filename or path, "", f"cannot be read: {reason(error)}") from None
    if shed_cost is not None:
        case = replace(case, shed_cost_per_mwh=shed_cost)
    case = repair_rounding(case, notices.append)
    check_case(case, path)
    if scenarios is not None:
        case = _first_scenarios(case, scenarios, path)
    if fleet and own_fleets:
        notices.append(f"the fleets in {fleet} replace the case's own")
    fleets = read_fleets(fleet, case) if fleet else place_fleets(own_fleets, case, path)
    case = replace(case, fleets=fleets)
    check_fleets(case, fleet or path)
    for notice in notices:
        notify(notice)
    return case


def _read(
    path: Path,
    date: datetime.date | None,
    scenarios: int | None,
    shed_cost: float | None,
    notify: Callable[[str], None],
) -> tuple[Case, tuple[FleetEntry, ...]]:
    if path.is_dir() and (source := rts_gmlc.source_folder(path)):
        if date is None:
            raise InputError(path, "--date", "is needed to pick a day of RTS-GMLC, as YYYY-MM-DD")
        return rts_gmlc.read(source, date, scenarios, notify), ()
    if date is not None and path.exists():
        raise InputError(path, "--date", "applies only to an RTS-GMLC folder, which this is not")
    if path.is_dir():
        return pglib_uc.read(path.resolve().name, _scenario_files(path), shed_cost), ()
    data = read_json(path)
    if pglib_uc.recognises(data):
        return pglib_uc.read(_stem(path), [(_stem(path), path, data)], shed_cost), ()
    if case_file.recognises(data):
        return case_file.read(_stem(path), path, data)
    raise _unknown_format(path, data, "a Gridhue case or a pglib-uc file")


def _scenario_files(folder: Path) -> Iterator[tuple[str, Path, object]]:
    def natural(path: Path) -> list[str]:
        return [
            part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)
        ]

    visible = (path for path in sorted(folder.iterdir()) if not path.name.startswith("."))
    paths = sorted((path for path in visible if _JSON.search(path.name)), key=natural)
    if not paths:
        cause = "holds neither RTS-GMLC's SourceData nor .json files with one scenario each"
        raise InputError(folder, "", cause)
    check_size(folder, steps=1, scenarios=len(paths), parts={})
    for path in paths:
        data = read_json(path)
        if not pglib_uc.recognises(data):
            raise _unknown_format(path, data, "a pglib-uc file, as each in a folder must be")
        yield _stem(path), path, data


def _stem(path: Path) -> str:
    return _JSON.sub("", path.name).strip() or "case"


def _unknown_format(path: Path, data: object, expected: str) -> InputError:
    if isinstance(data, dict) and {"Parameters", "Buses"} <= data.keys():
        return InputError(path, "", "is a UnitCommitment.jl file, which Gridhue does not read")
    return InputError(path, "", f"is not {expected}")


def _first_scenarios(case: Case, count: int, path: Path) -> Case:
    if count > len(case.scenarios):
        cause = f"asks for {count}, but the case has {len(case.scenarios)}"
        raise InputError(path, "--scenarios", cause)
    if count == len(case.scenarios):
        return case
    kept = case.scenarios[:count]
    total = sum(scenario.probability for scenario in kept)
    return replace(
        case, scenarios=tuple(replace(s, probability=s.probability / total) for s in kept)
    )
