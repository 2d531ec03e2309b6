"""A metric of an experiment: how a unit's events become one number, and what is tested of it."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from seqgap import limits
from seqgap.design.experiment_time import Duration, length
from seqgap.schema import NAME_RULE, Count, Name, Real, Scale, Strict, refuse

CONDITIONS = 10
_SMALLEST_FRACTION = 1e-9


def _wanted(value: Any) -> Any:
    if isinstance(value, str):
        if not (0 < len(value) <= limits.NAME_LENGTH and _is_plain(value)):
            raise ValueError(NAME_RULE)
    elif not (isinstance(value, int | float) and abs(value) <= limits.LARGEST):
        raise ValueError("use one text, number, true or false, which the property must equal")
    return value


def _is_plain(text: str) -> bool:
    """Whether it has no control character and no lone surrogate."""
    return not any(c < " " or "\x7f" <= c <= "\x9f" or "\ud800" <= c <= "\udfff" for c in text)


Conditions = Annotated[
    dict[Name, Annotated[Any, AfterValidator(_wanted)]], Field(max_length=CONDITIONS)
]


class Amount(Strict):
    """What a unit's events add up to."""

    event: Name
    where: Conditions = Field(default={}, description="Properties that must equal these values.")
    kind: Literal["any", "count", "sum"] = "any"
    property: Name | None = Field(default=None, description="The property that `sum` adds up.")

    @model_validator(mode="after")
    def _check_amount(self) -> Self:
        if self.kind == "sum" and self.property is None:
            raise refuse("property", "a sum needs the property to add up; name it")
        if self.kind != "sum" and self.property is not None:
            raise refuse(
                "property", f"the kind {self.kind!r} reads no property; set the kind 'sum'"
            )
        return self


class Metric(Amount):
    """One number for each unit, and the change in its mean that matters."""

    id: Name
    after: Duration = Field(default="P0D", description="From the exposure to the window's start.")
    window: Duration = "P1D"
    cap: Scale | None = Field(default=None, description="The most that one unit counts.")
    lookback: Duration | None = Field(
        default=None, description="The same amount over this long before the exposure cuts noise."
    )
    per: Amount | None = Field(default=None, description="The denominator of a ratio metric.")
    direction: Literal["up", "down"] = Field(default="up", description="Which way is good.")
    role: Literal["goal", "guardrail"] = "goal"
    lift: Real | None = Field(
        default=None, description="The smallest change of a goal that matters; 0.05 is 5%."
    )
    margin: Real | None = Field(
        default=None, description="The harm to a guardrail that must be ruled out; 0.05 is 5%."
    )
    weight: Scale = 1.0
    burn_in: Annotated[Count, Field(ge=2)] = 1_000

    @property
    def span(self) -> int:
        """From the exposure to the window's end, in microseconds."""
        return length(self.after) + length(self.window)

    @property
    def is_binary(self) -> bool:
        """Whether it is a plain `any`, which is tested as a proportion."""
        return self.kind == "any" and self.lookback is None and self.per is None

    @property
    def auxiliary(self) -> Literal["covariate", "denominator"] | None:
        return "covariate" if self.lookback else "denominator" if self.per else None

    @property
    def sign(self) -> int:
        return 1 if self.direction == "up" else -1

    @property
    def amounts(self) -> list[Amount]:
        return [self, self.per] if self.per else [self]

    def session_model(self) -> dict[str, Any]:
        model: dict[str, Any] = {"type": "proportions", "stratified": True}
        if not self.is_binary:
            model |= {"type": "means", "burn_in": self.burn_in}
        if self.auxiliary:
            model[self.auxiliary] = True
        if self.margin is not None:
            return model | {"null": 1 - self.sign * self.margin, "alternative": 1.0}
        assert self.lift is not None
        good = 1 + self.sign * self.lift
        return model | {"null": 1.0, "alternative": sorted([good, 1 / good])}

    @model_validator(mode="after")
    def _check_metric(self) -> Self:
        needed, other = ("lift", "margin") if self.role == "goal" else ("margin", "lift")
        if getattr(self, other) is not None:
            raise refuse(other, f"a {self.role} takes a {needed}; give that, or change the role")
        size = getattr(self, needed)
        if size is None:
            raise refuse(needed, f"a {self.role} needs its {needed}; 0.05 means 5%")
        if size < _SMALLEST_FRACTION:
            raise refuse(needed, "use a fraction above 0; `direction` says which way is good")
        rises = (self.role == "goal") == (self.direction == "up")
        if size > 1 or (size == 1 and not rises):
            raise refuse(
                needed,
                f"is a fraction, and {size:g} would be {size * 100:g}%; "
                f"for {size:g}% write {size / 100:g}",
            )
        for field in ("window", "lookback"):
            if (duration := getattr(self, field)) and length(duration) == 0:
                raise refuse(field, "holds no time, so no event could count; lengthen it")
        if self.lookback and self.per:
            raise refuse("lookback", "a metric with `per` takes no lookback; remove one of them")
        if self.kind == "any" and self.cap is not None and self.cap < 1:
            raise refuse("cap", "the kind 'any' counts 0 or 1 and needs no cap; remove it")
        return self
