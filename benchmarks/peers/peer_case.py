"""What both peers share: their arguments, Egret's tight model, and the one line of result."""

import argparse
import json
import math
from pathlib import Path
from typing import Any


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, allow_abbrev=False)
    parser.add_argument("case", type=Path)
    parser.add_argument("--gap", type=float, default=0.01)
    parser.add_argument("--time-limit", type=float, default=300, metavar="SECONDS")
    parser.add_argument("--shed-cost", type=float, default=10_000, metavar="DOLLARS_PER_MWH")
    return parser


def tight_model(path: Path, shed_cost: float) -> Any:
    """Egret's default unit commitment model of a pglib-uc file, read by Egret's own parser."""
    from egret.models.unit_commitment import create_tight_unit_commitment_model
    from egret.parsers.pglib_uc_parser import create_ModelData

    data = create_ModelData(str(path))
    data.data["system"]["load_mismatch_cost"] = shed_cost
    return create_tight_unit_commitment_model(data, network_constraints="copperplate_power_flow")


def proven(lower: float | None, upper: float | None, gap: float) -> bool:
    if lower is None or upper is None or not math.isfinite(upper - lower):
        return False
    return upper - lower <= gap * abs(upper) * (1 + 1e-6)


def print_result(lower: float | None, upper: float | None, gap: float, otherwise: str) -> None:
    """A bound that is missing is null."""
    bounds = {"lower": lower, "upper": upper}
    found = {key: v if v is not None and math.isfinite(v) else None for key, v in bounds.items()}
    print(json.dumps(found | {"status": "converged" if proven(lower, upper, gap) else otherwise}))
