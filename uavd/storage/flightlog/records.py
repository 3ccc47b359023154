"""The records as the reader accepts them. Fields that it does not know are ignored."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, Field, model_validator

Number = Annotated[float, Field(ge=-1e12, le=1e12)]
Count = Annotated[int, Field(ge=0, le=10**12)]


class Record(BaseModel):
    t: Number
    kind: str = ""
    carried: bool = False


class Clock(Record):
    start_unix_s: Number


class Header(Clock):
    id: str
    run: Count
    file: Count
    uavd: str = ""
    settings: dict[str, Any] = Field(default_factory=dict)


class Gap(Record):
    lost: Count


class Inputs(Record):
    devices: Count
    whole: bool = False


class Columns(Record):
    """``devices``, ``activation`` and ``removed``: each column that is there has a value for each id."""

    ids: list[str]
    east_m: list[Number] = Field(default_factory=list)
    north_m: list[Number] = Field(default_factory=list)
    activation: list[Annotated[float, Field(ge=0, le=1)]] = Field(default_factory=list)

    @model_validator(mode="after")
    def _same_lengths(self) -> Self:
        needed = {"devices": (self.east_m, self.north_m, self.activation), "activation": (self.activation,)}
        if any(len(column) != len(self.ids) for column in needed.get(self.kind, ())):
            raise ValueError("columns of different lengths")
        return self


class Powers(Record):
    count: Count


class Point(BaseModel):
    east_m: Number | None = None
    north_m: Number | None = None
    height_m: Number | None = None


class PlanFacts(BaseModel):
    status: str
    reason: str | None = None
    position: Point = Point()
    beamwidth_deg: Number | None = None
    objective_dbm: Number | None = None
    lower_bound_dbm: Number | None = None
    solve_time_s: Number | None = None


class Plan(Record):
    plan: PlanFacts


class Why(BaseModel):
    reason: str = ""
    start: Point | None = Field(None, alias="from")
    to: Point | None = None
    gain_db: Number | None = None
    threshold_db: Number | None = None
    served_before: Count | None = None
    served_after: Count | None = None
    cost_before_db: Number | None = None
    cost_after_db: Number | None = None


class Named(BaseModel):
    count: Count
    ids: list[str]


class ActivationChange(BaseModel):
    id: str
    before: Number
    after: Number


class ActivationChanges(BaseModel):
    count: Count
    greatest: list[ActivationChange]


class ChangedInputs(BaseModel):
    first: bool
    devices: Count
    added: Named
    removed: Named
    moved: Named
    reconfigured: Named
    activation: ActivationChanges
    centre_before: Point | None = None
    centre_after: Point | None = None


class Move(Record):
    number: Count
    why: Why
    plan: PlanFacts | None = None
    inputs: ChangedInputs | None = None


class State(Record):
    state: str
    reason: str | None = None
    motion: str | None = None


class Control(Record):
    word: str


class Sample(Record, Point):
    state: str = "unknown"
    confirmed_deg: Number | None = None
    commanded_deg: Number | None = None
    served: Count | None = None
    devices: Count | None = None
    objective_dbm: Annotated[float, Field(ge=-1000, le=300)] | None = None
    faults: dict[str, str | None] = Field(default_factory=dict)


KINDS: dict[str, type[Record]] = {
    "clock": Clock,
    "gap": Gap,
    "inputs": Inputs,
    "devices": Columns,
    "activation": Columns,
    "removed": Columns,
    "powers": Powers,
    "plan": Plan,
    "move": Move,
    "state": State,
    "control": Control,
    "sample": Sample,
}
