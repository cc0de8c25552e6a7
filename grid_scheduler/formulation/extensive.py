"""The extensive form: several scenarios in one program, sharing the slow units' commitment."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from grid_scheduler.case.types import Floats, Scenario
from grid_scheduler.formulation.groups import split_groups
from grid_scheduler.formulation.lazy_limits import Limits
from grid_scheduler.formulation.model import Choices, Model
from grid_scheduler.formulation.reserve_cuts import reserve_cuts
from grid_scheduler.solvers.program import Mask, Program, Rows


class ExtensiveForm:
    """The first stage's columns come first, then each scenario's second stage."""

    def __init__(self, model: Model, scenarios: Sequence[Scenario]) -> None:
        self.model = model
        self.scenarios = scenarios
        first = model.first_stage_program()
        second = ~model.first_stage
        each = int(second.sum())
        width = len(first) + each * len(scenarios)
        self.columns = np.zeros((len(scenarios), len(second)), np.int64)
        """[scenario, the model's column]"""
        self.columns[:, ~second] = np.arange(len(first))
        self.columns[:, second] = np.arange(len(first), width).reshape(-1, each)
        self.limits = [Limits(model, scenario) for scenario in scenarios]
        programs = [model.program(scenario) for scenario in scenarios]
        own = np.diff(programs[0].rows.matrix[:, second].indptr) > 0
        self.first_rows, height = len(first.rows), int(own.sum())
        self.rows = np.zeros((len(scenarios), len(own)), np.int64)
        """[scenario, the model's row]"""
        self.rows[:, ~own] = np.arange(self.first_rows)
        self.rows[:, own] = self.first_rows + np.arange(len(scenarios) * height).reshape(-1, height)
        rows = [
            p.rows.take(own).moved(to, width) for p, to in zip(programs, self.columns, strict=True)
        ]
        self.program = Program(
            np.concatenate(
                [first.cost, *(s.probability * programs[0].cost[second] for s in scenarios)]
            ),
            np.concatenate([first.lower, *(p.lower[second] for p in programs)]),
            np.concatenate([first.upper, *(p.upper[second] for p in programs)]),
            np.concatenate([first.integer, *(p.integer[second] for p in programs)]),
            Rows.joined([first.rows.moved(np.arange(len(first)), width), *rows]),
        )

    def broken(self, x: Floats) -> Rows | None:
        """The rows of the limits that `x` breaks, which count as held from now on."""
        return self._of_each(map(Limits.broken, self.limits, x[self.columns]), len(x))

    def cuts(self, x: Floats) -> Rows | None:
        """Rows that only fractional commitments break, among them those of `x`."""
        found = map(partial(reserve_cuts, self.model), self.scenarios, x[self.columns])
        return self._of_each(found, len(x))

    def _of_each(self, by_scenario: Iterable[Rows | None], width: int) -> Rows | None:
        found = [
            rows.moved(columns, width)
            for rows, columns in zip(by_scenario, self.columns, strict=True)
            if rows is not None
        ]
        return Rows.joined(found) if found else None

    def choices(self) -> Choices:
        slow, fast = self.model.choices(slow=True), self.model.choices(slow=False)
        parts = [slow._replace(columns=self.columns[0][slow.columns])]
        # The slow units go first: what they decide holds for every scenario.
        size_mw = fast.size_mw / len(self.columns)
        parts += [fast._replace(columns=to[fast.columns], size_mw=size_mw) for to in self.columns]
        return Choices.joined(parts)

    def commitments(self, x: Floats) -> Mask:
        """[scenario, thermal unit, hour]"""
        model = self.model
        return np.array(
            [split_groups(model.units, x[to[model.commitment.on]]) for to in self.columns]
        )

    def start(self, on: Mask) -> Floats:
        """A solution that gives only the integer columns, and NaN for the rest.

        Storage idles. Left open, its modes would be completed by a search of the solver's own,
        whose bounds HiGHS reports as if they were the whole program's.
        """
        x = np.full(len(self.program), np.nan)
        for to, its_on in zip(self.columns, on, strict=True):
            x[to[self.model.commitment.on]] = self.model.units.by_group(its_on)
            x[to[self.model.storage.modes]] = 0
        return x
