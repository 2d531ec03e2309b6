"""The thresholds of the paper's two procedures."""

import math


def rescale(weights):
    mean = math.fsum(weights) / len(weights)
    return [weight / mean for weight in weights]


def thresholds(procedure, weights, two_sided=False, shared=False):
    """The thresholds a, b, c and d, with None for those that do not exist."""
    ascending, size = sorted(rescale(weights)), len(weights)
    fdr = procedure.get("error_rate") == "fdr"
    dependent = shared or procedure.get("dependence") == "arbitrary"
    sides = math.log(2) if two_sided else 0

    def log_s(m):
        return math.log(sum(ascending[m:]))

    def log_r(m):
        return math.log(sum(1 / weight for weight in ascending[:m]))

    def gap(level, m):
        term = 2 * math.log(2 / level) if dependent else math.log(1 / level)
        return term + log_s(m) + log_r(m) + sides

    low, high = signal_range(procedure, size)
    alpha, beta = procedure.get("alpha", 0.05), procedure.get("beta", 0.2)
    found = dict.fromkeys("abcd")
    if procedure.get("type") == "gap":
        found["c"] = gap(alpha * low if fdr else alpha, low)
    else:
        if fdr:
            alpha, beta = alpha * max(low, 1), beta * max(size - high, 1)
        found["a"] = math.log(2 / beta) + log_r(high) + sides
        found["b"] = math.log(2 / alpha) + log_s(low)
        found["c"] = gap(alpha / 2, low) if low > 0 else None
        found["d"] = gap(beta / 2, high) if high < size else None
    if fdr:
        found = {name: value if value is None else max(value, 1) for name, value in found.items()}
    return found | procedure.get("thresholds", {})


def signal_range(procedure, size):
    if procedure.get("type") == "gap":
        return procedure["signals"], procedure["signals"]
    return procedure.get("min_signals", 0), procedure.get("max_signals", size)
