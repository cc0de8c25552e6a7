"""Cuts on spinning reserve raise the relaxation, and cut off no schedule."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from grid_scheduler.case.parts import Bus, Renewable, Reserve, Thermal
from grid_scheduler.case.types import Case, Scenario
from grid_scheduler.formulation.extensive import ExtensiveForm
from grid_scheduler.formulation.model import Model
from tests.grid_scheduler.random_cases import rich_case, with_unit_outages


def optimum(program, *, whole):
    rows = LinearConstraint(program.rows.matrix, program.rows.lower, program.rows.upper)
    bounds, integer = Bounds(program.lower, program.upper), program.integer & whole
    return milp(program.cost, constraints=rows, bounds=bounds, integrality=integer)


def test_a_requirement_just_above_one_units_ramp_takes_two_units():
    """Each gives 30 MW in ten minutes and costs 1,000 an hour, and the wind covers all demand."""
    curve = [{"mw": 10, "cost_per_h": 1000}, {"mw": 100, "cost_per_h": 10_000}]
    units = [Thermal(name=name, bus="b", cost_curve=curve, ramp_up_mw=45) for name in "xyz"]
    flat = np.ones((1, 48))
    case = Case(
        name="windy",
        hours=12,
        step_minutes=15,
        cyclic=True,
        shed_cost_per_mwh=3000,
        spill_cost_per_mwh=0,
        buses=(Bus(name="b"),),
        thermals=tuple(units),
        renewables=(Renewable(name="wind", bus="b"),),
        reserves=(Reserve(name="spin", delivery_minutes=10, shortfall_cost_per_mwh=1000),),
        scenarios=(Scenario("day", 1.0, 200 * flat, 0 * flat, 500 * flat, 36 * flat),),
    )
    form = ExtensiveForm(Model(case), case.scenarios)
    program = form.program
    relaxed = optimum(program, whole=False)
    assert relaxed.fun == pytest.approx(12 * 1200)
    for _ in range(20):
        if cuts := form.cuts(relaxed.x):
            relaxed = optimum(program := program.with_rows(cuts), whole=False)
    assert 12 * 1500 < relaxed.fun <= 12 * 2000


def test_no_whole_commitment_breaks_a_cut():
    """A MILP solver finds the least that each cut's left side can be."""
    held = 0
    for seed in range(120):
        case = rich_case(seed, scenarios=1)
        case = with_unit_outages(case, seed) if seed % 4 == 0 else case
        if seed % 2:  # a start may then reach further than a ramp
            far = {"limits_replace_ramps": True, "startup_mw": 200.0, "ramp_up_mw": 4.0}
            case = replace(case, thermals=tuple(u.model_copy(update=far) for u in case.thermals))
        more = [replace(s, reserve_mw=(1 + seed % 3) * s.reserve_mw) for s in case.scenarios]
        form = ExtensiveForm(Model(replace(case, scenarios=tuple(more))), more)
        x = optimum(form.program, whole=False).x
        if (cuts := form.cuts(x)) is None:
            continue
        assert (cuts.matrix @ x < cuts.lower).all()
        for row in cuts.matrix.toarray()[:4]:
            assert optimum(replace(form.program, cost=row), whole=True).fun >= 1 - 1e-5, seed
            held += 1
    assert held > 40
