"""The rules that every case obeys, whatever it was read from: one `check_*` a rule.

A rule yields its faults as (place, cause), and may count on the rules before it.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from grid_scheduler.case import Case, Scenario
from grid_scheduler.columns import INDEX, dispatch_columns
from grid_scheduler.limits import MAX_MAGNITUDE, MAX_NAME_LENGTH, check_size
from grid_scheduler.repair import height_above_chord
from protocol.documents import brief, did_you_mean
from protocol.errors import InputError
from protocol.settings import checked_name

Faults = Iterator[tuple[str, str]]

SERIES_ROWS = {
    "demand_mw": "buses",
    "renewable_min_mw": "renewables",
    "renewable_max_mw": "renewables",
    "reserve_mw": "reserves",
}
"""Each array of a scenario, and the parts of the case that are its rows."""

_PARTS = ("buses", "lines", "links", "thermals", "renewables", "reserves")
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_FLEET_NAME = re.compile(r"\w([\w -]{0,58}\w)?")


def check_case(case: Case, path: Path) -> None:
    """Raises InputError for the first rule that the case, read from `path`, breaks."""
    check_horizon(case.hours, case.step_minutes, path)
    counts = {kind: len(getattr(case, kind)) for kind in _PARTS}
    check_size(path, steps=case.steps, scenarios=len(case.scenarios), parts=counts)
    rules = (
        check_not_empty,
        check_names,
        check_columns,
        check_buses_exist,
        check_penalties,
        check_lines,
        check_flows_determined,
        check_links,
        check_cost_curves,
        check_start_costs,
        check_unit_limits,
        check_initial_states,
        check_reserve_products,
        check_reserve_cascades,
        check_probabilities,
        check_series,
        check_renewable_ranges,
    )
    _enforce(rules, case, path)
    check_fleets(case, path)


def check_fleets(case: Case, path: Path) -> None:
    """The rules for fleets alone, which may come from another file than their case."""
    if case.fleets:
        rules = (
            check_fleet_names,
            check_tier_names,
            check_columns,
            check_fleet_places,
            check_tiers,
            check_fleets_fit,
        )
        _enforce(rules, case, path)


def check_horizon(hours: int, step_minutes: int, path: Path) -> None:
    if hours < 1:
        raise InputError(path, "hours", f"should be at least 1, not {hours}")
    if step_minutes < 1 or 60 % step_minutes:
        raise InputError(path, "step_minutes", f"should divide 60, which {step_minutes} does not")


def check_not_empty(case: Case) -> Faults:
    for kind in ("buses", "thermals", "scenarios"):
        if not getattr(case, kind):
            yield kind, "is empty; a case needs at least one"


def check_names(case: Case) -> Faults:
    rule = f"1 to {MAX_NAME_LENGTH} printable characters, with no space at either end"
    labels = [
        ("name", case.name),
        *((f"{place}.area", bus.area) for place, bus in _each(case, "buses") if bus.area),
        *((f"{place}.kind", unit.kind) for place, unit in _each(case, "renewables")),
    ]
    for place, label in labels:
        if not _is_name(label):
            yield place, f"should be {rule}"
    for kind in (*_PARTS, "scenarios"):
        names = [part.name for part in getattr(case, kind)]
        for name in names:
            if not _is_name(name):
                yield f"{kind}[{brief(name)}]", f"a name has {rule}"
        for name in _repeated(names):
            yield f"{kind}[{name!r}]", "the name is used twice"


def check_columns(case: Case) -> Faults:
    for name in _repeated(chain(INDEX, *dispatch_columns(case).values())):
        yield f"name {name!r}", "would head two columns of dispatch.csv; rename the unit"


def check_buses_exist(case: Case) -> Faults:
    buses = {bus.name for bus in case.buses}
    for place, part in _each(case, "thermals", "renewables", "lines", "links"):
        for key in ("bus", "from_bus", "to_bus"):
            bus = getattr(part, key, None)
            if bus is not None and bus not in buses:
                hint = did_you_mean(bus, sorted(buses))
                yield f"{place}.{key}", f"there is no bus {brief(bus)}{hint}"
    for place, branch in _each(case, "lines", "links"):
        if branch.from_bus == branch.to_bus:
            yield place, f"starts and ends at bus {branch.to_bus!r}"


def check_penalties(case: Case) -> Faults:
    yield from _in_range("", case, 0, "shed_cost_per_mwh", "spill_cost_per_mwh")


def check_lines(case: Case) -> Faults:
    for place, line in _each(case, "lines"):
        if abs(line.reactance_pu) < 1 / MAX_MAGNITUDE:
            yield f"{place}.reactance_pu", "is zero; join the two buses, or give a small reactance"
        yield from _in_range(place, line, -MAX_MAGNITUDE, "reactance_pu")
        if line.limit_mw == 0:
            yield f"{place}.limit_mw", "is 0; leave it out for no limit, or remove the line"
        yield from _in_range(place, line, 0, "limit_mw")


def check_flows_determined(case: Case) -> Faults:
    """A negative reactance is legal, unless it leaves the angles of a loop without a solution."""
    negative = [line for line in case.lines if line.reactance_pu < 0]
    if negative and _is_singular(case):
        cause = "cancels the other reactances of a loop, so the flows have no solution"
        others = f" (or one of the other {len(negative) - 1} negative ones does)"
        yield f"lines[{negative[0].name!r}].reactance_pu", cause + others * (len(negative) > 1)


def check_links(case: Case) -> Faults:
    for place, link in _each(case, "links"):
        yield from _in_range(place, link, -MAX_MAGNITUDE, "min_mw", high=0)
        yield from _in_range(place, link, 0, "max_mw")


def check_cost_curves(case: Case) -> Faults:
    for owner, unit in _each(case, "thermals"):
        place, curve = f"{owner}.cost_curve", unit.cost_curve
        if not curve:
            yield place, "needs at least one point"
        for point in curve:
            yield from _in_range(place, point, 0, "mw")
            yield from _in_range(place, point, -MAX_MAGNITUDE, "cost_per_h")
        for left, right in pairwise(curve):
            if right.mw <= left.mw:
                yield place, f"output should rise, but {right.mw:g} MW follows {left.mw:g} MW"
        for left, point, right in zip(curve, curve[1:], curve[2:], strict=False):
            if height_above_chord(left, point, right) > 1e-9 * max(1, abs(point.cost_per_h)):
                yield place, f"is not convex: the cost of one more MWh falls at {point.mw:g} MW"


def check_start_costs(case: Case) -> Faults:
    for owner, unit in _each(case, "thermals"):
        place = f"{owner}.start_costs"
        for tier in unit.start_costs:
            yield from _in_range(place, tier, 0, "hours_off", "cost")
        for warm, cold in pairwise(unit.start_costs):
            if cold.hours_off <= warm.hours_off:
                yield place, f"hours off should rise, but {cold.hours_off} follows {warm.hours_off}"
            if cold.cost < warm.cost:
                yield place, f"a start after {cold.hours_off} h off costs less than an earlier one"


def check_unit_limits(case: Case) -> Faults:
    for place, unit in _each(case, "thermals"):
        yield from _in_range(place, unit, 0, "ramp_up_mw", "ramp_down_mw")
        yield from _in_range(place, unit, unit.min_mw, "startup_mw", "shutdown_mw")
        yield from _in_range(place, unit, 1, "min_up_h", "min_down_h")


def check_initial_states(case: Case) -> Faults:
    for owner, unit in _each(case, "thermals"):
        place, initial = f"{owner}.initial", unit.initial
        if initial is None:
            if not case.cyclic:
                yield place, "is missing; only a cyclic case does without"
            continue
        if case.cyclic:
            yield place, "has no meaning in a cyclic case, where the last step precedes the first"
        yield from _in_range(place, initial, 1, "hours")
        if initial.on:
            yield from _in_range(place, initial, unit.min_mw, "output_mw", high=unit.max_mw)
        elif initial.output_mw:
            yield place, f"the unit is off, yet gives {initial.output_mw:g} MW"
        elif unit.must_run and initial.hours < unit.min_down_h:
            wait = unit.min_down_h - initial.hours
            yield place, f"the unit must run, but its minimum down time keeps it off for {wait} h"


def check_reserve_products(case: Case) -> Faults:
    areas = {bus.area for bus in case.buses}
    for place, product in _each(case, "reserves"):
        yield from _in_range(place, product, 0.01, "delivery_minutes")
        yield from _in_range(place, product, 0, "shortfall_cost_per_mwh")
        if (product.area is None) != (case.reserves[0].area is None):
            yield f"{place}.area", "either every reserve product has an area, or none has"
        if product.area is not None and product.area not in areas:
            hint = did_you_mean(product.area, sorted(areas))
            yield f"{place}.area", f"no bus is in area {brief(product.area)}{hint}"


def check_reserve_cascades(case: Case) -> Faults:
    products = sorted(case.reserves, key=lambda p: (p.area or "", p.delivery_minutes))
    for fast, slow in pairwise(products):
        if fast.area != slow.area:
            continue
        place = f"reserves[{fast.name!r}]"
        if fast.delivery_minutes == slow.delivery_minutes:
            yield place, f"has the area and delivery time of {slow.name!r}; add the two together"
        if fast.shortfall_cost_per_mwh < slow.shortfall_cost_per_mwh:
            yield place, f"its shortfall costs less than that of {slow.name!r}, which is slower"
        if fast.offline:
            yield (
                f"{place}.offline",
                f"is only for an area's slowest product, not before {slow.name!r}",
            )


def check_probabilities(case: Case) -> Faults:
    for place, scenario in _each(case, "scenarios"):
        if not 0 < scenario.probability <= 1:
            cause = f"should be above 0 and at most 1, not {scenario.probability:g}"
            yield f"{place}.probability", cause
    total = sum(scenario.probability for scenario in case.scenarios)
    if abs(total - 1) > 1e-8:
        yield "scenarios", f"the probabilities add up to {total:g}, not 1"


def check_series(case: Case) -> Faults:
    seen = set()
    for scenario in _with_forecast(case):
        for key, kind in SERIES_ROWS.items():
            array, parts = getattr(scenario, key), getattr(case, kind)
            if array.shape != (len(parts), case.steps):
                cause = f"has shape {array.shape}, for {len(parts)} {kind} and {case.steps} steps"
                yield f"scenario {scenario.name!r}, {key}", cause
            if id(array) not in seen:
                seen.add(id(array))
                for row, step in np.argwhere(~((array >= 0) & (array <= MAX_MAGNITUDE))):
                    yield (
                        f"scenario {scenario.name!r}, {key} of {parts[row].name!r}, step {step}",
                        f"should be from 0 to {MAX_MAGNITUDE:g}, not {array[row, step]:g}",
                    )


def check_renewable_ranges(case: Case) -> Faults:
    for scenario in _with_forecast(case):
        low, high = scenario.renewable_min_mw, scenario.renewable_max_mw
        for row, step in np.argwhere(low > high):
            yield (
                f"scenario {scenario.name!r}, unit {case.renewables[row].name!r}, step {step}",
                f"the minimum, {low[row, step]:g} MW, is above the maximum, {high[row, step]:g} MW",
            )


def check_fleet_names(case: Case) -> Faults:
    """They become file names, on systems that ignore letter case too."""
    for fleet in case.fleets:
        if not _FLEET_NAME.fullmatch(fleet.name):
            rule = "up to 60 letters, digits and '_', with spaces and '-' between them"
            yield f"fleets[{brief(fleet.name)}]", f"a name has {rule}"
    for name in _repeated(fleet.name.casefold() for fleet in case.fleets):
        yield f"fleets[{name!r}]", "the name is used twice"


def check_tier_names(case: Case) -> Faults:
    """Agents and aggregators must be able to use them too."""
    for place, fleet in _each(case, "fleets"):
        for tier in fleet.tiers:
            try:
                checked_name(tier.name)
            except ValueError as error:
                yield f"{place}.tiers", str(error)
        for name in _repeated(tier.name.lower() for tier in fleet.tiers):
            yield f"{place}.tiers[{name!r}]", "the name is used twice"


def check_fleet_places(case: Case) -> Faults:
    buses = {bus.name for bus in case.buses}
    for place, fleet in _each(case, "fleets"):
        for bus, share in fleet.bus_shares.items():
            if bus not in buses or share < 0:
                yield f"{place}.bus_shares.{bus}", "needs a bus of the case and a share from 0 to 1"
        if abs((total := sum(fleet.bus_shares.values())) - 1) > 1e-8:
            yield f"{place}.bus_shares", f"add up to {total:.9g}, not 1"
        for hour in fleet.peak_hours:
            if not 0 <= hour <= 23:
                yield f"{place}.peak_hours", f"should be from 0 to 23, not {hour}"


def check_tiers(case: Case) -> Faults:
    for fleet, tier in case.tiers:
        place = f"fleets[{fleet.name!r}].tiers[{tier.name!r}]"
        if len(tier.demand_mw) != case.steps or min(tier.demand_mw) < 0:
            yield f"{place}.demand_mw", f"should be 0 or more in each of {case.steps} steps"
        yield from _in_range(place, tier, 0, "price_per_mwh", "max_curtail_mwh_per_day")
        yield from _in_range(place, tier, 0, "rebound_share", high=2)
        yield from _in_range(place, tier, 1, "rebound_h", high=24)


def check_fleets_fit(case: Case) -> Faults:
    """A fleet is part of the demand at its buses, not an addition to it."""
    rows = {bus.name: row for row, bus in enumerate(case.buses)}
    fleet_mw = np.zeros((len(rows), case.steps))
    for place, fleet in _each(case, "fleets"):
        total_mw = np.sum([tier.demand_mw for tier in fleet.tiers], axis=0)
        for bus, share in fleet.bus_shares.items():
            fleet_mw[rows[bus]] += share * total_mw
        for scenario in {id(s.demand_mw): s for s in _with_forecast(case)}.values():
            for row, step in np.argwhere(fleet_mw > scenario.demand_mw + 1e-6):
                yield (
                    place,
                    f"fleets draw {fleet_mw[row, step]:g} MW at bus {case.buses[row].name!r} in "
                    f"step {step}, more than its whole demand of "
                    f"{scenario.demand_mw[row, step]:g} MW in scenario {scenario.name!r}",
                )


def _is_name(text: str) -> bool:
    return (
        0 < len(text) <= MAX_NAME_LENGTH and text == text.strip() and not _UNPRINTABLE.search(text)
    )


def _is_singular(case: Case) -> bool:
    # Few cases have a negative reactance, and the others should not wait for these imports.
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import splu

    rows = {bus.name: row for row, bus in enumerate(case.buses)}
    each = sparse.eye_array(len(rows), format="csc")
    leaving = each[:, [rows[line.from_bus] for line in case.lines]]
    incidence = leaving - each[:, [rows[line.to_bus] for line in case.lines]]
    _, islands = connected_components(abs(incidence) @ abs(incidence).T, directed=False)
    free = np.setdiff1d(np.arange(len(rows)), np.unique(islands, return_index=True)[1])
    susceptance = np.array([1 / line.reactance_pu for line in case.lines])
    matrix = incidence[free] @ sparse.diags_array(susceptance) @ incidence[free].T
    try:
        factors = splu(sparse.csc_array(matrix))
    except RuntimeError:
        return True
    return bool(np.abs(factors.U.diagonal()).min() < 1e-9 * np.abs(susceptance).min())


def _enforce(rules: Iterable[Callable[[Case], Faults]], case: Case, path: Path) -> None:
    for rule in rules:
        for place, cause in rule(case):
            raise InputError(path, place, cause)


def _each(case: Case, *kinds: str) -> Iterator[tuple[str, Any]]:
    return ((f"{kind}[{part.name!r}]", part) for kind in kinds for part in getattr(case, kind))


def _with_forecast(case: Case) -> tuple[Scenario, ...]:
    return (*case.scenarios, case.forecast) if case.forecast else case.scenarios


def _repeated(names: Iterable[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def _in_range(
    place: str, part: object, low: float, *keys: str, high: float = MAX_MAGNITUDE
) -> Faults:
    for key in keys:
        value = getattr(part, key)
        if value is not None and not low <= value <= high:
            cause = f"should be from {low:,.10g} to {high:,.10g}, not {brief(value)}"
            yield f"{place}.{key}".removeprefix("."), cause
