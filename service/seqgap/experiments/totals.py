"""What a roll-up gives back: totals for each step, and never a row for each unit."""

from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from seqgap import limits
from seqgap.design.experiment import ExperimentDesign
from seqgap.design.experiment_time import length
from seqgap.errors import invalid, pointer
from seqgap.schema import Count, Name, Real, Strict

# A unit's amount is held to this, so that no mean or variance passes the limits of a session.
LARGEST_AMOUNT = limits.LARGEST / 10

_Mean = Annotated[Real, Field(ge=0, le=2 * LARGEST_AMOUNT)]
_Products = Annotated[Real, Field(ge=-limits.COUNT * 1e98, le=limits.COUNT * 1e98)]
_Squares = Annotated[_Products, Field(ge=0)]


class Cell(NamedTuple):
    """The units of one variant and stratum that enter a metric at one step.

    The last three fields describe the covariate or denominator. Sums are centred on the means.
    """

    step: Count
    variant: Name
    metric: Name
    stratum: Count
    units: Annotated[Count, Field(ge=1)]
    above_zero: Count
    mean: _Mean
    squares: _Squares
    auxiliary_mean: _Mean
    auxiliary_squares: _Squares
    products: _Products


# Units: `exposed` to the variant that is named, first shown an `unknown` one, `tied` between two,
# or `crossed` to another later. Events: `late`, with `no_id`, or `not_number` for the named metric.
Counted = Literal["exposed", "unknown", "tied", "crossed", "late", "no_id", "not_number"]
# Names that occur in the events.
Named = Literal["event", "variant", "experiment"]


class Tally(NamedTuple):
    """A count that one step adds for the warnings. `name` is empty where it needs none."""

    step: Count
    kind: Counted
    name: Name | Literal[""]
    number: Count


class Sighting(NamedTuple):
    """A name, and the first of these steps that saw it."""

    step: Count
    kind: Named
    name: Name


class Totals(Strict):
    """All that the steps above `after`, up to and including `to`, bring to an experiment."""

    after: Count
    to: Count
    earliest: Annotated[int, Field(strict=True, ge=0, lt=2**62)] | None = Field(
        default=None, description="The first exposure among these units, in Unix microseconds."
    )
    cells: list[Cell] = Field(default=[], fail_fast=True)
    tallies: list[Tally] = Field(default=[], fail_fast=True)
    sightings: list[Sighting] = Field(default=[], fail_fast=True)

    def part(self, after: int, to: int) -> "Totals":
        """The same for fewer steps."""
        lists = {
            name: [row for row in getattr(self, name) if after < row.step <= to] for name in _LISTS
        }
        return self.model_copy(update={"after": after, "to": to, **lists})

    def check(self, design: ExperimentDesign) -> None:
        """Refuse totals that no roll-up of this design could give."""
        schedule, width = design.schedule, length(design.stratify_every)
        if not self.after <= self.to <= schedule.last:
            raise invalid("/to", f"use a step from `after` to the deadline's, {schedule.last}")
        if self.earliest is not None and not schedule.start <= self.earliest < schedule.end:
            raise invalid("/earliest", "use a time between the design's starts_at and ends_at")
        for name in _LISTS:
            for index, row in enumerate(getattr(self, name)):
                if not self.after < row.step <= self.to:
                    raise invalid(pointer(name, index), "use a step above `after`, up to `to`")
        metrics = {metric.id: metric for metric in design.metrics}
        names = {"exposed": design.variants, "not_number": list(metrics)}
        for index, tally in enumerate(self.tallies):
            if tally.name not in names.get(tally.kind, [""]):
                raise invalid(pointer("tallies", index), "has a name that the design does not")
        for index, cell in enumerate(self.cells):
            at, metric = pointer("cells", index), metrics.get(cell.metric)
            if metric is None or cell.variant not in design.variants:
                raise invalid(at, "use a variant and a metric of the design")
            latest = min(schedule.end - 1, schedule.horizon(cell.step) - metric.span)
            if not schedule.start // width <= cell.stratum <= latest // width:
                raise invalid(at, "use a stratum whose units can have entered by this step")
            if cell.above_zero > cell.units or (metric.kind == "any" and cell.mean > 1):
                raise invalid(at, "counts more units above zero than units")


_LISTS = ("cells", "tallies", "sightings")
