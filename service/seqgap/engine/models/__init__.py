"""The models, by the type and scale that a design gives."""

from seqgap.engine.models import adjusted_means, means, one_stream, proportions, survival
from seqgap.engine.models.base import Model

MODELS: dict[tuple[str, str | None], Model] = {
    ("normal", None): one_stream.Normal(),
    ("bernoulli", None): one_stream.Bernoulli(),
    ("poisson", None): one_stream.Poisson(),
    ("exponential", None): one_stream.Exponential(),
    ("llr", None): one_stream.Increments(),
    ("estimate", None): one_stream.Estimate(),
    ("proportions", "ratio"): proportions.ProportionsRatio(),
    ("proportions", "difference"): proportions.ProportionsDifference(),
    ("means", "ratio"): means.MeansRatio(),
    ("means", "difference"): means.MeansDifference(),
    ("survival", None): survival.Survival(),
}
# With strata, a covariate or a denominator.
ADJUSTED_MODELS = MODELS | {
    ("means", "ratio"): adjusted_means.AdjustedMeansRatio(),
    ("means", "difference"): adjusted_means.AdjustedMeansDifference(),
}
