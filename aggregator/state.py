"""What a root keeps over a restart: when its goal file began, and its signed goal, in UTC."""

import logging
from pathlib import Path
from typing import Literal

from pydantic import Field

from aggregator.goals import Kind
from protocol.documents import Document, read_json, validate
from protocol.errors import InputError
from protocol.files import write_file
from protocol.messages import MAX_LIFETIME_S
from protocol.tiers import Level
from protocol.wire import MAX_WATTS

log = logging.getLogger(__name__)


class FileStart(Document):
    digest: str
    began_unix_s: float


class KeptPoint(Document):
    seconds: float = Field(ge=0)
    watts: float | None = Field(ge=0, le=MAX_WATTS)
    level: Level
    kind: Kind


class KeptGoal(Document):
    began_unix_s: float
    lifetime_s: float = Field(gt=0, le=MAX_LIFETIME_S)
    points: tuple[KeptPoint, ...] = Field(min_length=1)


class RootState(Document):
    format: Literal[1]
    goal_file: FileStart | None = None
    signed_goal: KeptGoal | None = None


def load_state(path: Path | None) -> RootState:
    """A missing or damaged file is an empty state: a root must start whatever happened."""
    if path and path.is_file():
        try:
            return validate(RootState, read_json(path), path)
        except InputError as error:
            log.warning("%s; starting without it", error)
    return RootState(format=1)


def save_state(path: Path | None, state: RootState) -> None:
    if path:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_file(path, state.model_dump_json())
        except OSError as error:
            log.warning("a restart will not resume the goal: %s", error)
