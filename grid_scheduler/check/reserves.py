"""The cost of missing reserve. The files hold no reserve, so each unit gives the most it can."""

import numpy as np

from grid_scheduler.case import Case, Floats, Reserve, Scenario
from grid_scheduler.check.audit import ERROR_MW, Audit
from grid_scheduler.check.units import Run, Units


def audit_reserves(audit: Audit, case: Case, scenario: Scenario, units: Units, run: Run) -> None:
    area_of = {bus.name: bus.area for bus in case.buses}
    for area in dict.fromkeys(product.area for product in case.reserves):
        rows = [row for row, product in enumerate(case.reserves) if product.area == area]
        rows.sort(key=lambda row: case.reserves[row].delivery_minutes)
        products = [case.reserves[row] for row in rows]
        inside = np.array([area in (None, area_of[unit.bus]) for unit in case.thermals])

        # Each product counts together with the faster ones, so it is bounded by the slower ones.
        most = np.array([_most(case, product, units, run)[inside] for product in products])
        available = np.minimum.accumulate(most[::-1])[::-1].sum(axis=1)
        lacking = np.maximum(scenario.reserve_mw[rows].cumsum(axis=0) - available, 0)
        shortfall = np.diff(np.maximum.accumulate(lacking), axis=0, prepend=0)

        prices = case.step_h * np.array([[product.shortfall_cost_per_mwh] for product in products])
        # A unit's ramp room comes from two written values, and a slow delivery multiplies it.
        scale = max(1, products[-1].delivery_minutes / case.step_minutes)
        rounding_mw = 2 * scale * ERROR_MW * run.on[inside].sum(axis=0)
        audit.cost += float((shortfall * prices).sum())
        audit.cost_allowance += float((np.minimum(lacking, rounding_mw) * prices).sum())


def _most(case: Case, product: Reserve, units: Units, run: Run) -> Floats:
    """What each unit can give in this product and the faster ones together."""
    share_of_step = product.delivery_minutes / case.step_minutes
    bounds = [
        units.max_mw - run.output_mw,
        (units.ramp_up_mw - run.rise_mw) * share_of_step,
        np.where(run.first_step_on, (units.startup_mw - run.output_mw) * share_of_step, np.inf),
    ]
    if product.within_shutdown_limit:
        bounds.append(np.where(run.last_step_on, units.shutdown_mw - run.output_mw, np.inf))
    from_rest = np.minimum(units.max_mw, units.startup_mw * share_of_step)
    while_off = from_rest * (product.offline & ~units.slow)
    return np.where(run.on, np.maximum(np.min(bounds, axis=0), 0), while_off)
