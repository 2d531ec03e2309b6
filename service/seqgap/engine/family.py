"""A design's hypotheses and streams as arrays, and their log-likelihood ratios."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from seqgap.engine.arrays import Bools, Codes, Floats, Ints, ranges
from seqgap.engine.models import MODELS
from seqgap.engine.models.base import Model, Needs
from seqgap.engine.statistics.totals import Arms, Totals

if TYPE_CHECKING:
    from seqgap.design import Hypothesis

# Far beyond any threshold, and small enough that differences stay finite.
_LARGEST_LLR = 1e300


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
    """Immutable. Methods take hypothesis indices, and tables whose last axis lines up with them."""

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
            kind = kinds.setdefault(MODELS[spec.type, fields.get("scale")], len(kinds))
            own = self.index.setdefault(each.stream or each.id, len(self.index))
            control = self.index.setdefault(each.control, len(self.index)) if each.control else own
            places.append((kind, own, control))
            sides = fields.get("alternative", 1.0)
            first, second = sides if isinstance(sides, list) else (sides, np.nan)
            null, sd = fields.get("null", 0.0), fields.get("sd", 1.0)
            parameters.append((null, first, second, sd, fields.get("burn_in", 0)))
        self.streams = list(self.index)
        self.models = list(kinds)
        # A one-stream hypothesis is its own control; a one-sided one has NaN for `second`.
        self.kind, self.treatment, self.control = np.array(places, dtype=np.intp).T.copy()
        columns = np.array(parameters, dtype=np.float64).T.copy()
        self.null, self.alternative, self.second, self.sd, self.burn_in = columns
        self.two_arm: Bools = self.treatment != self.control
        self.any_two_arm = bool(self.two_arm.any())
        self.any_two_sided = not np.isnan(self.second).all()
        self.exact = all(model.exact for model in self.models)

        read = np.concatenate([self.treatment, self.control[self.two_arm]])
        reader = np.concatenate([self.everyone, self.everyone[self.two_arm]])
        order = read.argsort(kind="stable")
        self.readers = Readers(read[order], reader[order], len(self.streams))
        needs = np.zeros(len(self.streams), np.intp)
        asked = np.array([model.needs for model in self.models], np.intp)
        np.bitwise_or.at(needs, read, asked[self.kind[reader]])
        self.needs: dict[Needs, Bools] = {need: needs & need.value > 0 for need in Needs}
        self.any_needs = {need for need, streams in self.needs.items() if streams.any()}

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
        self, hypotheses: Ints, treatment: Floats, control: Floats
    ) -> Iterator[tuple[Model, Ints | slice, Arms]]:
        """As `by_model`, with what each model reads of the two tables of totals."""
        for model, places in self.by_model(hypotheses):
            chosen = hypotheses[places]
            own = Totals.of(treatment[..., places])
            other = Totals.of(control[..., places]) if model.two_arm else own
            yield model, places, Arms(own, other, self.sd[chosen], self.burn_in[chosen])

    @np.errstate(all="ignore")
    def llr(self, hypotheses: Ints, treatment: Floats, control: Floats) -> Floats:
        """λ, from tables of totals shaped (rows, ..., hypotheses)."""
        result = np.empty(treatment.shape[1:])
        for model, places, arms in self.arms(hypotheses, treatment, control):
            chosen = hypotheses[places]
            null = self.null[chosen]
            llr = model.log_ratio(arms, null, self.alternative[chosen])
            if self.any_two_sided and not np.isnan(second := self.second[chosen]).all():
                mixed = np.logaddexp(llr, model.log_ratio(arms, null, second)) - np.log(2)
                llr = np.where(np.isnan(second), llr, mixed)
            held = model.held(arms)
            result[..., places] = llr if held is None else np.where(held, 0.0, llr)
        if not np.abs(result).max(initial=0.0) <= _LARGEST_LLR:
            return np.clip(np.nan_to_num(result), -_LARGEST_LLR, _LARGEST_LLR)
        return result

    @np.errstate(all="ignore")
    def held(self, hypotheses: Ints, treatment: Floats, control: Floats) -> Codes:
        """The `Held` code of each hypothesis that has any data."""
        result = np.zeros(len(hypotheses), np.int8)
        for model, places, arms in self.arms(hypotheses, treatment, control):
            if (held := model.held(arms)) is not None:
                result[places] = held * (arms.treatment.n + arms.control.n > 0)
        return result
