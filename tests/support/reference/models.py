"""Each model's log-likelihood ratio."""

import math
from functools import lru_cache

from scipy.optimize import brentq

from tests.support.reference.data import is_adjusted, reduced

INF = math.inf


def binomial(successes, n, p):
    pairs = [(successes, p), (n - successes, 1 - p)]
    return sum(k * math.log(q) if q > 0 else -INF for k, q in pairs if k > 0)


@lru_cache(maxsize=4096)
def profile(scale, theta, t, n_t, c, n_c):
    """Both arms' binomial log-likelihood, maximised over the control rate at effect theta."""
    if scale == "ratio":
        low, high, slope, shift = 0.0, min(1.0, 1 / theta), theta, 0.0
    else:
        low, high, slope, shift = max(0.0, -theta), min(1.0, 1 - theta), 1.0, theta

    def likelihood(p):
        return binomial(t, n_t, min(1.0, slope * p + shift)) + binomial(c, n_c, p)

    def score(p):
        q = slope * p + shift
        return slope * (t / q - (n_t - t) / (1 - q)) + c / p - (n_c - c) / (1 - p)

    # The likelihood is concave, so its maximum is at an end or at the score's one root.
    inner = low + 1e-14, high - 1e-14
    candidates = [low, high, *inner]
    if score(inner[0]) > 0 > score(inner[1]):
        candidates.append(brentq(score, *inner, xtol=1e-18, rtol=1e-15))
    return max(map(likelihood, candidates))


def held(null, alternative):
    return 0.0


def from_likelihood(likelihood):
    return lambda null, alternative: likelihood(alternative) - likelihood(null)


def normal(mean, variance):
    return lambda null, theta: (theta - null) * (float(mean) - (null + theta) / 2) / float(variance)


def proportions(scale, *counts):
    return from_likelihood(lambda theta: profile(scale, theta, *map(float, counts)))


def means(scale, t, c):
    """Each arm is a count, a mean and a variance."""
    (n_t, mean_t, _), (n_c, mean_c, _) = t, c
    variance = max(t[2], c[2])
    if variance == 0:
        return held
    if scale == "difference":
        return normal(mean_t - mean_c, variance * (1 / n_t + 1 / n_c))
    if mean_t <= 0 or mean_c <= 0:
        return held
    dispersion = float(max(variance / mean**2 for _, mean, variance in (t, c)))

    def q(theta):
        pooled = float(n_t * mean_t) / theta + float(n_c * mean_c)
        return -float(n_t + n_c) * math.log(pooled) - float(n_t) * math.log(theta)

    return lambda null, alternative: (q(alternative) - q(null)) / dispersion


def adjusted_means(model, scale, t, c):
    ratio_metric = model.get("denominator")
    if ratio_metric and 0 in (t.x, c.x):
        return held
    if scale == "ratio" and (t.y == 0) != (c.y == 0):
        counts = []
        for arm, other in ((t, c), (c, t)):
            if arm.y:
                counts += [arm.n * arm.y**2 / (arm.y**2 + arm.yy), arm.n]
            else:
                counts += [0, arm.n * (min(1, arm.x / other.x) if ratio_metric else 1)]
        return proportions(scale, *counts)
    if ratio_metric:
        return means(scale, *((a.n, a.y / a.x, a.residual(a.y / a.x) / a.x**2) for a in (t, c)))
    divisor = t.n * t.xx + c.n * c.xx
    g = (t.n * t.xy + c.n * c.xy) / divisor if divisor else 0
    middle = (t.n * t.x + c.n * c.x) / (t.n + c.n)
    arms = [[a.n, a.y - g * (a.x - middle), a.residual(g)] for a in (t, c)]
    if scale == "ratio" and min(arms[0][1], arms[1][1]) > 0:
        h = g * (c.n / arms[0][1] + t.n / arms[1][1]) / (t.n + c.n)
        for figures, arm in zip(arms, (t, c), strict=True):
            figures[2] = max(figures[2], arm.residual(h * figures[1]))
    return means(scale, *arms)


def cox(t, c):
    """Efron's partial likelihood, with the risk sets counted afresh at each time."""
    terms = []
    events = {(s.get("stratum"), s["time"]) for s in t.subjects + c.subjects if s["event"]}
    for stratum, time in sorted(events, key=str):
        arms = [[s for s in arm.subjects if s.get("stratum") == stratum] for arm in (t, c)]
        deaths = [sum(s["event"] and s["time"] == time for s in arm) for arm in arms]
        terms.append((*deaths, *(sum(s["time"] >= time for s in arm) for arm in arms)))

    def likelihood(theta):
        total = 0.0
        for d_t, d_c, r_t, r_c in terms:
            total += d_t * math.log(theta)
            for i in range(d := d_t + d_c):
                total -= math.log(theta * r_t + r_c - i / d * (theta * d_t + d_c))
        return total

    return from_likelihood(likelihood)


def binary_counts(model, t, c):
    """The successes and the size of each arm, after any reduction."""
    if not is_adjusted(model):
        return t.total(), t.n, c.total(), c.n
    return [figure for arm in reduced(t, c) for figure in (arm.n * arm.y, arm.n)]


def two_arms(model, t, c):
    kind, scale = model["type"], model.get("scale", "ratio")
    if kind == "survival":
        return cox(t, c)
    arms = reduced(t, c) if is_adjusted(model) else (t, c)
    if not (t.n and c.n and arms):
        return held
    if kind == "proportions":
        return proportions(scale, *binary_counts(model, t, c))
    if min(getattr(arm, "units", arm.n) for arm in arms) < model.get("burn_in", 30):
        return held
    if scale == "difference" and any(arm.n < 25 * arm.skewness_squared() for arm in (t, c)):
        return held
    if is_adjusted(model):
        return adjusted_means(model, scale, *arms)
    return means(scale, *((arm.n, arm.mean(), arm.variance()) for arm in (t, c)))


def log_ratio(model, t, c=None):
    """λ as a function of a null and an alternative."""
    kind = model["type"]
    if c:
        return two_arms(model, t, c)
    if t.n == 0:
        return held
    if kind == "estimate":
        return normal(t.summary["estimate"], t.summary["standard_error"] ** 2)
    n, total = t.n, t.total()
    if kind == "normal":
        return normal(total / n, model.get("sd", 1) ** 2 / n)
    if kind == "bernoulli":
        return from_likelihood(lambda theta: binomial(total, n, theta))
    if kind == "poisson":
        return from_likelihood(lambda theta: total * math.log(theta) - n * theta)
    if kind == "exponential":
        return from_likelihood(lambda theta: n * math.log(theta) - total * theta)
    assert kind == "llr"
    return lambda null, alternative: total


def is_ratio(model):
    two_arm = model["type"] in ("proportions", "means", "survival")
    return two_arm and model.get("scale", "ratio") == "ratio"


def parameters(model):
    """The null, and a list of the alternatives."""
    alternative = model.get("alternative")
    sides = alternative if isinstance(alternative, list) else [alternative]
    return model.get("null", int(is_ratio(model))), sides


def llr(model, f):
    null, sides = parameters(model)
    *others, high = sorted(f(null, side) for side in sides)
    return high + math.log((1 + math.exp(others[0] - high)) / 2) if others else high
