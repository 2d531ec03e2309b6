"""The `model` of a hypothesis, as a design states it."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, StrictBool, Tag, model_validator

from seqgap.schema import Count, Number, Scale, Strict, optional, refuse

Alternative = Annotated[
    Annotated[Number, Tag("one")]
    | Annotated[list[Number], Field(min_length=2, max_length=2), Tag("pair")],
    Discriminator(lambda value: "pair" if isinstance(value, list | tuple) else "one"),
    Field(description="The smallest effect that matters, or a pair [below, above] for two sides."),
]
TWO_ARM_TYPES = ("proportions", "means", "survival")
# The options on which the models that read one stream must agree, each with its unused value.
ADJUSTMENTS = {"stratified": False, "covariate": False, "denominator": False, "cap": None}
_STRATIFIED = "Compare the arms within each `stratum`, such as a day or a trial site."
_ANY = (-float("inf"), float("inf"))
_POSITIVE = (0.0, float("inf"))


class _Parametric(Strict):
    type: str
    null: Number
    alternative: Alternative

    def _range(self) -> tuple[float, float]:
        return _ANY

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, high = self._range()
        sides = self.alternative if isinstance(self.alternative, list) else [self.alternative]
        for field, values in (("null", [self.null]), ("alternative", sides)):
            if not all(low < value < high for value in values):
                upper = f" and below {high:g}" if high < _ANY[1] else ""
                raise refuse(field, f"this {self.type} model needs a value above {low:g}{upper}")
        if sides == [self.null]:
            raise refuse(
                "alternative",
                f"equals the null ({self.null:g}); give the smallest effect that matters",
            )
        if len(sides) == 2 and not sides[0] < self.null < sides[1]:
            raise refuse(
                "alternative", f"a pair is [below, above], on either side of the null {self.null:g}"
            )
        return self


class Normal(_Parametric):
    """The mean of normal values whose standard deviation is known."""

    type: Literal["normal"]
    null: Number = 0.0
    sd: Scale = 1.0


class Bernoulli(_Parametric):
    """The probability of a 1."""

    type: Literal["bernoulli"]

    def _range(self) -> tuple[float, float]:
        return 0.0, 1.0


class Rate(_Parametric):
    """The rate of Poisson counts or of exponential waiting times."""

    type: Literal["poisson", "exponential"]

    def _range(self) -> tuple[float, float]:
        return _POSITIVE


class Llr(Strict):
    """Each value is your own increment of the log-likelihood ratio."""

    type: Literal["llr"]


class Estimate(_Parametric):
    """Your own estimate and standard error, posted as summaries."""

    type: Literal["estimate"]
    null: Number = 0.0


class _TwoArm(_Parametric):
    scale: Literal["ratio", "difference"] = "ratio"
    null: Number = Field(
        default=1.0, description="By default 1 for a ratio and 0 for a difference."
    )
    stratified: StrictBool = optional(False, _STRATIFIED)

    @model_validator(mode="before")
    @classmethod
    def _default_null(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("scale") == "difference":
            return {"null": 0.0, **data}
        return data


class Proportions(_TwoArm):
    """A binary outcome in a treatment stream, against a control stream."""

    type: Literal["proportions"]

    def _range(self) -> tuple[float, float]:
        return _POSITIVE if self.scale == "ratio" else (-1.0, 1.0)


class Means(_TwoArm):
    """The mean of a treatment stream against that of a control stream, variances unknown."""

    type: Literal["means"]
    burn_in: Annotated[Count, Field(ge=2)] = 30
    covariate: StrictBool = optional(
        False, "Remove noise with a `covariate` that was fixed before the assignment (CUPED)."
    )
    denominator: StrictBool = optional(
        False, "Compare the ratio of the mean value to the mean `denominator`."
    )
    cap: Number | None = optional(None, "A larger value counts as this much.")

    def _range(self) -> tuple[float, float]:
        return _POSITIVE if self.scale == "ratio" else _ANY

    @model_validator(mode="after")
    def _check_adjustments(self) -> Self:
        if self.covariate and self.denominator:
            raise refuse("denominator", "cannot be combined with a covariate; keep one")
        if self.scale == "ratio" and self.cap is not None and self.cap <= 0:
            raise refuse("cap", "would make every value 0 or less; use a number above 0")
        return self


class Survival(_Parametric):
    """The hazard ratio of a treatment stream against a control stream, from data cuts."""

    type: Literal["survival"]
    null: Number = 1.0
    stratified: StrictBool = optional(False, _STRATIFIED)

    def _range(self) -> tuple[float, float]:
        return _POSITIVE


ModelSpec = Annotated[
    Normal | Bernoulli | Rate | Llr | Estimate | Proportions | Means | Survival,
    Field(discriminator="type"),
]
