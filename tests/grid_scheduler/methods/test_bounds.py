"""Each kind of bound is a bound, and each shortcut gives what the long way does."""

from dataclasses import replace

import numpy as np
import pytest

from grid_scheduler.formulation.extensive import ExtensiveForm
from grid_scheduler.formulation.model import Model
from grid_scheduler.methods.benders.master import Master
from grid_scheduler.methods.search.dual_function import Dual, DualFunction
from grid_scheduler.methods.search.lazy_relaxation import LazyRelaxation
from grid_scheduler.methods.search.recourse import Recourse
from grid_scheduler.solvers import solver_named
from tests.grid_scheduler.random_cases import random_case

HIGHS = solver_named("highs")
SEEDS = range(8, 20)


def all_slow(case):
    return replace(case, thermals=tuple(u.model_copy(update={"slow": True}) for u in case.thermals))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("surrogate", ["opf", "lp"])
def test_a_surrogate_stays_below_the_dual_function_for_multipliers_of_any_sign(seed, surrogate):
    model = Model(random_case(seed))
    dual, cost = DualFunction(model, HIGHS), model.first_stage_program().cost
    for scale in (0, 300, 3000):
        prices = cost + np.random.default_rng(seed).normal(0, scale, len(cost))
        exact = dual.value(Dual(0, prices, None, 0.0)).cut.level
        assert dual.value(Dual(0, prices, surrogate, 0.0)).cut.level <= exact + 1e-6 * abs(exact)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_benders_cut_lies_below_the_cost_everywhere(seed):
    model, random = Model(all_slow(random_case(seed))), np.random.default_rng(seed)
    first, recourse = model.first_stage_program(), Recourse(model, HIGHS)
    corners = [
        HIGHS.lp(replace(first, cost=random.normal(size=len(first)))).solve().x for _ in range(4)
    ]
    points = [*corners, np.mean(corners, axis=0)]
    cuts = [recourse.cut(1, w) for w in points]
    heights = np.array([[cut.level + cut.slope @ w for w in points] for cut in cuts])
    assert (heights <= np.diag(heights) + 1e-6 * np.abs(heights).max()).all()


def just_able_to_stop(case):
    """Each unit needs all of its ramp to be off after two hours."""

    def tight(unit):
        initial = unit.initial.model_copy(update={"on": True, "hours": 9, "output_mw": unit.max_mw})
        ramp_mw = (unit.max_mw - unit.min_mw) / (2 * case.steps_per_hour) or None
        changes = {"initial": initial, "ramp_down_mw": ramp_mw, "shutdown_mw": unit.min_mw}
        return unit.model_copy(update=changes)

    return replace(case, thermals=tuple(map(tight, case.thermals)))


@pytest.mark.parametrize("seed", range(20, 28))
@pytest.mark.parametrize("tight", [False, True])
def test_a_first_stage_with_the_masters_rounding_errors_gets_the_same_cut(seed, tight):
    case = just_able_to_stop(random_case(seed, cyclic=False)) if tight else random_case(seed)
    model, random = Model(all_slow(case)), np.random.default_rng(seed)
    first = model.first_stage_program()
    for _ in range(4):
        w = HIGHS.lp(replace(first, cost=random.normal(size=len(first)))).solve().x
        exact, rough = (
            Recourse(model, HIGHS).cut(1, w + random.uniform(-error, error, len(w)))
            for error in (0, 1e-7)
        )
        assert rough.level + rough.slope @ w == pytest.approx(exact.level + exact.slope @ w, 1e-4)


@pytest.mark.parametrize("seed", range(8, 40))
def test_the_mean_scenario_bounds_the_relaxation_of_all(seed):
    model = Model(random_case(seed))
    form = ExtensiveForm(model, model.case.scenarios)
    whole = LazyRelaxation(HIGHS, form.program, form.broken).solve().objective
    assert Master(model, HIGHS).relax().objective <= whole * (1 + 1e-7)
