"""Which column of a table of events holds what. Files and warehouses follow the same rules."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from seqgap.design.experiment import ExperimentDesign
from seqgap.errors import InvalidInput, some
from seqgap.files.readers.grid import fold_header

ROLES = ("unit", "time", "event", "experiment", "variant", "id")
DOUBT = "experiment_column_unnamed"
_EXPERIMENT_LIKE = re.compile(r"(.* )?(experiment|exp|test|flag) ?(id|key|name)|feature flag")


@dataclass(frozen=True)
class ColumnNames:
    """The user's own names for the columns. An empty one says that there is no such column."""

    unit: str | None = None
    time: str | None = None
    event: str | None = None
    experiment: str | None = None
    variant: str | None = None
    id: str | None = None
    partition: str | None = None

    def given(self) -> dict[str, str]:
        return {role: name for role, name in vars(self).items() if name}


class Columns:
    """The places in one header of the `roles` and of the design's `properties`.

    `document` is a column that holds all properties of a row. A column that the user has renamed
    is also found under its usual name, as exposures and events often come from different tools.
    """

    def __init__(self, header: Sequence[str], names: ColumnNames, design: ExperimentDesign) -> None:
        self.header, self.roles = header, dict[str, int]()
        for role, name in names.given().items():
            if (place := self._find(name)) is not None:
                self.roles[role] = place
        self.renamed = set(self.roles)
        for role in ROLES:
            if role not in self.roles and getattr(names, role) != "":
                place = self._find(usual_name(role, design))
                if place is not None and place not in self.roles.values():
                    self.roles[role] = place
        self.document = self._find("properties")
        self.properties: dict[str, int] = {}
        for name in properties_of(design):
            places = [self._find(f"properties.{name}"), self._find(name)]
            if (place := next((each for each in places if each is not None), None)) is not None:
                self.properties[name] = place
        for role in ("unit", "time"):
            if role not in self.roles:
                raise self.lacking(role, getattr(names, role) or usual_name(role, design))
        self._names = names

    def lacking(self, role: str, name: str | None = None) -> InvalidInput:
        name = name or getattr(self._names, role) or role
        return InvalidInput(
            "missing_column",
            f"there is no column {name!r} among {some(self.header, 20)}. Name the one that has "
            f"the {role} with --{role}-column.",
        )

    def doubt(self) -> str | None:
        """A warning if other experiments' exposures may pass for this one's."""
        if "variant" in self.roles and "experiment" not in self.roles:
            for name in self.header if self._names.experiment is None else ():
                if _EXPERIMENT_LIKE.fullmatch(fold_header(name)):
                    return (
                        f"Every row with a variant was read as an exposure to this experiment. If "
                        f"{name!r} tells experiments apart, give --experiment-column {name!r}."
                    )
        return None

    def _find(self, name: str) -> int | None:
        places = [at for at, each in enumerate(self.header) if each == name] or [
            at for at, each in enumerate(self.header) if fold_header(each) == fold_header(name)
        ]
        if len(places) > 1:
            raise InvalidInput(
                "repeated_column", f"{len(places)} columns are named {name!r}; keep one of them."
            )
        return places[0] if places else None


def usual_name(role: str, design: ExperimentDesign) -> str:
    return "anonymous" if role == "unit" and design.unit == "anonymous" else role


def check_renamed(names: ColumnNames, tables: Collection[Columns]) -> None:
    """Refuse a name that fits no table: a misspelt --id-column would let repeats count."""
    for role, name in names.given().items():
        if not any(role in columns.renamed for columns in tables):
            raise next(iter(tables)).lacking(role, name)


def properties_of(design: ExperimentDesign) -> dict[str, set[type]]:
    """The properties that a design reads, each with the types that it is read as."""
    found: dict[str, set[type]] = {}
    for amount in (amount for metric in design.metrics for amount in metric.amounts):
        if amount.property is not None:
            found.setdefault(amount.property, set()).add(float)
        for name, wanted in amount.where.items():
            found.setdefault(name, set()).add(float if type(wanted) is int else type(wanted))
    return found
