"""The model module that mpi-sppy's generic driver loads for a folder of pglib-uc scenarios.

It follows mpi-sppy's own unit commitment example: Egret's tight model, every commitment in the
first stage, and a penalty ρ of a tenth of a unit's hourly cost at half its range.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
from mpisppy.utils.sputils import attach_root_node, extract_num
from peer_case import tight_model

RHO_SHARE = 0.1


def inparser_adder(cfg: Any) -> None:
    cfg.num_scens_required()
    cfg.add_to_config("case_folder", "one pglib-uc file a scenario", str, None)
    cfg.add_to_config("shed_cost", "dollars per MWh", float, None)
    cfg.add_to_config("bounds_file", "where the hub keeps its best bounds", str, None)


def kw_creator(cfg: Any) -> dict[str, Any]:
    return {"files": sorted(Path(cfg.case_folder).glob("*.json")), "shed_cost": cfg.shed_cost}


def scenario_names_creator(count: int, start: int | None = None) -> list[str]:
    return [f"scenario{(start or 0) + index}" for index in range(count)]


def scenario_creator(name: str, files: list[Path], shed_cost: float) -> Any:
    path = files[extract_num(name)]
    model = tight_model(path, shed_cost)
    attach_root_node(model, model.StageCost["Stage_1"], [model.UnitOn])
    model._mpisppy_probability = "uniform"
    model.rho_by_unit = {}
    for unit in json.loads(path.read_text())["thermal_generators"].values():
        mw, cost = np.array([(p["mw"], p["cost"]) for p in unit["piecewise_production"]]).T
        at_half = float(np.interp((mw[0] + mw[-1]) / 2, mw, cost))
        # Egret's parser adds "_T" to a thermal unit's name, and mpi-sppy needs ρ > 0.
        model.rho_by_unit[f"{unit['name']}_T"] = max(RHO_SHARE * at_half, 1e-3)
    return model


def _rho_setter(model: Any, **_: object) -> list[tuple[int, float]]:
    return [(id(on), model.rho_by_unit[unit]) for (unit, _), on in model.UnitOn.items()]


def scenario_denouement(rank: int, name: str, model: Any) -> None:
    """The driver requires this hook; there is nothing to write."""


def hub_and_spoke_dict_callback(hub: dict[str, Any], spokes: list[Any], cfg: Any) -> None:
    """Has the hub note its bounds at each iteration, so that a run cut short still has them."""

    class NotingHub(hub["hub_class"]):
        def is_converged(self, *args: Any, **kwargs: Any) -> bool:
            converged = super().is_converged(*args, **kwargs)
            if self.global_rank == 0:
                draft = Path(f"{cfg.bounds_file}.part")
                draft.write_text(json.dumps([self.BestOuterBound, self.BestInnerBound]))
                draft.replace(cfg.bounds_file)
            return converged

    hub["hub_class"] = NotingHub
