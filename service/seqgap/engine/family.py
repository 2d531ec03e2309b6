"""A design's hypotheses and streams as arrays, and their log-likelihood ratios."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqgap.engine.arrays import Bools, Codes, Floats, Ints, ranges
from seqgap.engine.models import ADJUSTED_MODELS, MODELS
from seqgap.engine.models.base import Model, Needs
from seqgap.engine.statistics.totals import Arms, Totals

if TYPE_CHECKING:
    from seqgap.design import Hypothesis

# Far beyond any threshold, and small enough that differences stay finite.
LARGEST_LLR = 1e300
_OPTIONS = {
    "stratified": Needs.STRATA,
    "covariate": Needs.COVARIATE,
    "denominator": Needs.DENOMINATOR,
}


class Sample(NamedTuple):
    """The data of some hypotheses: a table of totals for each arm, shaped (rows, ..., hypotheses).

    `risk_sets` holds the `RiskSets` of the survival hypotheses, and None for the others.
    """

    hypotheses: Ints
    treatment: Floats
    control: Floats
    risk_sets: NDArray[Any] | None = None


def finite(llr: Floats) -> Floats:
    """Log-likelihood ratios, with any overflow replaced by the largest one."""
    if np.abs(llr).max(initial=0.0) <= LARGEST_LLR:
        return llr
    return np.clip(np.nan_to_num(llr), -LARGEST_LLR, LARGEST_LLR)


class Readers:
    """For each stream, the hypotheses that read it."""

    def __init__(self, streams: Ints, hypotheses: Ints, size: int) -> None:
        """`streams` is sorted, and `hypotheses` gives the reader of each."""
        self._streams, self.hypotheses = streams, hypotheses
        self.degree: Ints = np.bincount(streams, minlength=size)
        self.shared = bool(self.degree.max() > 1)
        self._start = self.degree.cumsum() - self.degree

    def among(self, chosen: Bools) -> "Readers":
        keep = chosen[self.hypotheses]
        return Readers(self._streams[keep], self.hypotheses[keep], len(self.degree))

    def of(self, streams: Ints) -> Ints:
        """The readers of each of `streams` in turn. Each must have at least one."""
        start = self._start[streams]
        return self.hypotheses[ranges(start, self.degree[streams]) if self.shared else start]


class Family:
    """The hypotheses of one test, and the streams that they read. It never changes.

    Methods take the fields of a `Sample`.
    """

    def __init__(self, hypotheses: Sequence["Hypothesis"]) -> None:
        self.ids = [each.id for each in hypotheses]
        self.size = len(hypotheses)
        self.everyone = np.arange(self.size)
        self.weights: Floats = np.array([each.weight for each in hypotheses])
        self.index: dict[str, int] = {}
        kinds: dict[Model, int] = {}
        places, parameters = [], []
        for each in hypotheses:
            spec: Any = each.model
            fields = vars(spec)
            options = sum(need.value for name, need in _OPTIONS.items() if fields.get(name))
            model = (ADJUSTED_MODELS if options else MODELS)[spec.type, fields.get("scale")]
            kind = kinds.setdefault(model, len(kinds))
            own = self.index.setdefault(each.stream or each.id, len(self.index))
            control = self.index.setdefault(each.control, len(self.index)) if each.control else own
            places.append((kind, own, control, options))
            sides = fields.get("alternative", 1.0)
            first, second = sides if isinstance(sides, list) else (sides, np.nan)
            null, sd = fields.get("null", 0.0), fields.get("sd", 1.0)
            parameters.append(
                (null, first, second, sd, fields.get("burn_in", 0), fields.get("cap"))
            )
        self.streams = list(self.index)
        self.models = list(kinds)
        # A one-stream hypothesis is its own control; a one-sided one has NaN for `second`.
        self.kind, self.treatment, self.control, asked = np.array(places, dtype=np.intp).T.copy()
        columns = np.array(parameters, dtype=np.float64).T.copy()
        self.null, self.alternative, self.second, self.sd, self.burn_in, cap = columns
        self.two_arm: Bools = self.treatment != self.control
        self.any_two_arm = bool(self.two_arm.any())
        self.any_two_sided = not np.isnan(self.second).all()
        self.exact = all(model.exact for model in self.models)

        read = np.concatenate([self.treatment, self.control[self.two_arm]])
        reader = np.concatenate([self.everyone, self.everyone[self.two_arm]])
        order = read.argsort(kind="stable")
        self.readers = Readers(read[order], reader[order], len(self.streams))
        needs = np.zeros(len(self.streams), np.intp)
        asked |= np.array([model.needs for model in self.models], np.intp)[self.kind]
        np.bitwise_or.at(needs, read, asked[reader])
        self.needs: dict[Needs, Bools] = {need: needs & need.value > 0 for need in Needs}
        self.any_needs = {need for need, streams in self.needs.items() if streams.any()}
        # These three are for each stream. A stream with no cap has NaN.
        self.cap: Floats = np.empty(len(self.streams))
        self.cap[read] = cap[reader]
        self.auxiliary: Bools = self.needs[Needs.COVARIATE] | self.needs[Needs.DENOMINATOR]
        self.adjusted = (self.needs[Needs.STRATA] | self.auxiliary) & ~self.needs[Needs.SUBJECTS]
        self.any_adjusted, self.any_cap = bool(self.adjusted.any()), not np.isnan(cap).all()

    @cached_property
    def extreme_ratios(self) -> Ints:
        """The comparisons whose alternative is under a fifth of the null, or over five times it."""
        ratio = np.array([each.two_arm and each.logarithmic for each in self.models])[self.kind]
        low, high = np.fmin(self.alternative, self.second), np.fmax(self.alternative, self.second)
        return np.flatnonzero(ratio & ((low < 0.2 * self.null) | (high > 5 * self.null)))

    def by_model(self, hypotheses: Ints) -> Iterator[tuple[Model, Ints | slice]]:
        """Each model, with the places in `hypotheses` of those that use it."""
        if len(self.models) == 1:
            yield self.models[0], slice(None)
            return
        kinds = self.kind[hypotheses]
        for kind, model in enumerate(self.models):
            places = np.flatnonzero(kinds == kind)
            if len(places):
                yield model, places

    def arms(
        self,
        hypotheses: Ints,
        treatment: Floats,
        control: Floats,
        risk_sets: NDArray[Any] | None = None,
    ) -> Iterator[tuple[Model, Ints | slice, Arms]]:
        """As `by_model`, with what each model reads of the two tables of totals."""
        for model, places in self.by_model(hypotheses):
            chosen = hypotheses[places]
            own = Totals.of(treatment[..., places])
            other = Totals.of(control[..., places]) if model.two_arm else own
            at_risk = None if risk_sets is None else risk_sets[places]
            yield model, places, Arms(own, other, self.sd[chosen], self.burn_in[chosen], at_risk)

    @np.errstate(all="ignore")
    def llr(
        self,
        hypotheses: Ints,
        treatment: Floats,
        control: Floats,
        risk_sets: NDArray[Any] | None = None,
    ) -> Floats:
        """The log-likelihood ratio λ of each hypothesis, alternative against null."""
        result = np.empty(treatment.shape[1:])
        for model, places, arms in self.arms(hypotheses, treatment, control, risk_sets):
            chosen = hypotheses[places]
            null = self.null[chosen]
            llr = model.log_ratio(arms, null, self.alternative[chosen])
            if self.any_two_sided and not np.isnan(second := self.second[chosen]).all():
                mixed = np.logaddexp(llr, model.log_ratio(arms, null, second)) - np.log(2)
                llr = np.where(np.isnan(second), llr, mixed)
            held = model.held(arms)
            result[..., places] = llr if held is None else np.where(held, 0.0, llr)
        return finite(result)

    @np.errstate(all="ignore")
    def held(
        self,
        hypotheses: Ints,
        treatment: Floats,
        control: Floats,
        risk_sets: NDArray[Any] | None = None,
    ) -> Codes:
        """The `Held` code of each hypothesis that has any data."""
        result = np.zeros(len(hypotheses), np.int8)
        for model, places, arms in self.arms(hypotheses, treatment, control, risk_sets):
            if (held := model.held(arms)) is not None:
                result[places] = held * (arms.treatment.n + arms.control.n > 0)
        return result
