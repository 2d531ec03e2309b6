"""The roll-up's SQL: from exposures to units, from events to amounts, from amounts to totals.

Each layer gives its columns new names, because ClickHouse lets an alias hide a column, and has
a prefix that keeps it apart from the user's tables.
"""

from collections.abc import Sequence

from sqlglot import exp

from seqgap import limits
from seqgap.design.experiment_metric import Amount, Metric
from seqgap.design.experiment_time import length
from seqgap.experiments.rollup.dialects import Expression, Value, select, sql
from seqgap.experiments.rollup.source import Source, Steps
from seqgap.experiments.totals import LARGEST_AMOUNT

# A unit's `arm` is its variant's place in the design, or one of these.
UNKNOWN, TIED, CROSSED = -1, -2, -3
# A unit counts as exposed once the horizon is past its exposure.
EXPOSED_SPAN = 1
MOST_NAMES = 1_000
_NEVER = 2**61
_KEYS = ("arm", "stratum")


def totals_query(source: Source, metrics: Sequence[Metric], count_units: bool) -> exp.Query:
    """Totals of `metrics` for each arm, stratum and step.

    A row's `step_<span>` is the step at which its units enter the metrics of that span, or 0 if
    that is none of these steps. With `count_units` there is also one for EXPOSED_SPAN, and rows
    of the arm CROSSED count the units that went on to another variant.
    """
    spans = sorted({metric.span for metric in metrics} | ({EXPOSED_SPAN} if count_units else set()))
    steps = [f"step_{span}" for span in spans]
    keys = ", ".join([*_KEYS, *steps])
    layers = {
        "first_exposures": _first_exposures(source, spans),
        "assigned": _assigned(source.steps, spans),
    }
    entering = " OR ".join(f"{step} > 0" for step in steps)
    layers["entering"] = select(
        f"SELECT who, exposed, {keys} FROM seqgap_assigned WHERE {entering}"
    )
    query = select(
        f"SELECT {keys}, COUNT(*) AS units, MIN(exposed) AS earliest "
        f"FROM seqgap_{'centred' if metrics else 'entering'} GROUP BY {keys}"
    )
    if metrics:
        layers["amounts"] = _amounts(source, metrics, ["exposed", *_KEYS, *steps])
        layers["held"], layers["centred"] = _held(metrics, keys), _centred(metrics, keys)
        query.select(*_moments(metrics), copy=False)
    whole: exp.Query = query
    if count_units:
        given = {"arm": str(CROSSED), f"step_{EXPOSED_SPAN}": "crossed_step", "units": "COUNT(*)"}
        columns = ", ".join(given.get(name, "0") for name in query.named_selects)
        crossings = (
            f"SELECT {columns} FROM seqgap_assigned WHERE crossed_step > 0 GROUP BY crossed_step"
        )
        whole = exp.union(query, select(crossings), distinct=False, copy=False)
    for name, layer in layers.items():
        whole = whole.with_(f"seqgap_{name}", layer, copy=False)
    return whole


def names_query(source: Source, rows: exp.Select) -> exp.Select:
    """The names in `rows`, one of the source's arrivals, and by step those that lack the id."""
    design = source.steps.design
    lacking = sql(
        "CASE WHEN who IS NULL THEN $step ELSE 0 END", step=_step(source.steps, sql("at_us + 1"))
    )
    ours = exp.column("action").isin(*design.event_names)
    return select(
        "SELECT action, test, shown, lacking, MIN(at_us) AS earliest, COUNT(*) AS events "
        "FROM $rows GROUP BY action, test, shown, lacking "
        "ORDER BY CASE WHEN $ours OR test = $key THEN 0 ELSE 1 END, COUNT(*) DESC LIMIT $most",
        rows=select(
            "SELECT action, test, shown, at_us, $lacking AS lacking FROM $rows",
            lacking=lacking,
            rows=rows.subquery("arrivals", copy=False),
        ).subquery("named", copy=False),
        ours=ours,
        key=design.key,
        most=MOST_NAMES + (source.steps.to - source.steps.after) * 2 * len(design.metrics),
    )


def matches(source: Source, amount: Amount) -> Expression:
    """Whether an event is one of those that `amount` adds up."""
    conditions = [source.is_named(amount.event)]
    for name, wanted in amount.where.items():
        found = source.property(name)
        if isinstance(wanted, bool):
            conditions.append(sql("LOWER($x) = $y", x=found.text, y=str(wanted).lower()))
        elif isinstance(wanted, str):
            conditions.append(sql("$x = $y", x=found.text, y=wanted))
        else:
            conditions.append(sql("$x = $y", x=found.number, y=_double(wanted)))
    return exp.and_(*conditions, copy=False)


def windows(metric: Metric) -> dict[str, tuple[Amount, int, int]]:
    """The value `y`, and any covariate or denominator `x`, with their times from the exposure."""
    after = length(metric.after)
    found: dict[str, tuple[Amount, int, int]] = {"y": (metric, after, metric.span)}
    if metric.per:
        found["x"] = metric.per, after, metric.span
    elif metric.lookback:
        found["x"] = metric, -length(metric.lookback), 0
    return found


def _double(number: float) -> Expression:
    # With an exponent a literal is a double everywhere, and never a decimal that might overflow.
    text = repr(float(number))
    return exp.Literal.number(text if "e" in text else text + "e0")


def _quotient(dividend: Expression, divisor: int) -> Expression:
    """Whole division, exact whether an engine divides integers or doubles."""
    return sql("CAST(($a - $a % $b) / $b AS BIGINT)", a=dividend, b=divisor)


def _step(steps: Steps, time: Expression) -> Expression:
    """The first of the steps whose horizon has reached `time`."""
    schedule = steps.design.schedule
    elapsed = sql("$time - $base", time=time, base=schedule.start - schedule.every + 1)
    return sql(
        "GREATEST($step, $first)", step=_quotient(elapsed, schedule.every), first=steps.after + 1
    )


def _first_exposures(source: Source, spans: Sequence[int]) -> exp.Select:
    """For each unit: when it first saw each arm, and what the previous step knew of it."""
    variants = source.steps.design.variants
    arm = exp.case("shown")
    for place, variant in enumerate(variants):
        arm = arm.when(exp.convert(variant), exp.convert(place), copy=False)
    coded = select(
        "SELECT who, at_us, was_known, $arm AS shown_arm FROM $rows",
        arm=arm.else_(exp.convert(UNKNOWN), copy=False),
        rows=source.exposures(spans).subquery("exposures", copy=False),
    )
    columns = [
        f"MIN(CASE WHEN shown_arm = {place} THEN at_us ELSE {_NEVER} END) AS {_saw(place)}"
        for place in range(UNKNOWN, len(variants))
    ]
    if source.steps.after:
        known = f"CASE WHEN was_known AND at_us < {source.steps.last_horizon} THEN"
        columns += [
            f"MIN({known} at_us ELSE {_NEVER} END) AS known_exposed",
            f"MAX({known} shown_arm ELSE {UNKNOWN} END) - "
            f"MIN({known} shown_arm ELSE {len(variants)} END) AS known_spread",
        ]
    return select(
        f"SELECT who, MIN(at_us) AS exposed, {', '.join(columns)} FROM $rows GROUP BY who",
        rows=coded.subquery("coded", copy=False),
    )


def _saw(arm: int) -> str:
    return "saw_unknown" if arm == UNKNOWN else f"saw_{arm}"


def _assigned(steps: Steps, spans: Sequence[int]) -> exp.Select:
    """For each unit: its arm and stratum, and the steps at which it enters."""
    design, width = steps.design, length(steps.design.stratify_every)
    arms = range(UNKNOWN, len(design.variants))
    at_once = " + ".join(f"CASE WHEN {_saw(arm)} = exposed THEN 1 ELSE 0 END" for arm in arms)
    which = " ".join(f"WHEN {_saw(arm)} = exposed THEN {arm}" for arm in arms)
    later = ", ".join(
        f"CASE WHEN {_saw(arm)} > exposed THEN {_saw(arm)} ELSE {_NEVER} END" for arm in arms
    )
    first = design.schedule.start // width
    query = select(
        f"SELECT who, exposed, CASE WHEN {at_once} > 1 THEN {TIED} {which} END AS arm, "
        f"$stratum + {first} AS stratum FROM seqgap_first_exposures",
        stratum=_quotient(sql(f"exposed - {first * width}"), width),
    )
    # What is to be timed: its time, and the sign that an earlier step has not counted it.
    entries = {
        f"step_{span}": (f"exposed + {span}", f"known_exposed + {span} > {steps.last_horizon}")
        for span in spans
    }
    entries["crossed_step"] = f"LEAST({later}) + 1", "known_spread <= 0"
    for name, (time, is_new) in entries.items():
        due = f"{time} <= {steps.horizon}" + (f" AND {is_new}" if steps.after else "")
        if name == "crossed_step":
            due += f" AND {at_once} = 1"
        step = sql(f"CASE WHEN {due} THEN $step ELSE 0 END", step=_step(steps, sql(time)))
        query.select(exp.alias_(step, name, copy=False), copy=False)
    return query


def _amounts(source: Source, metrics: Sequence[Metric], kept: Sequence[str]) -> exp.Select:
    """For each unit: what its events add up to in each window."""
    steps = source.steps
    gains: dict[Expression, str] = {}

    def total(function: str, gain: Expression, start: int, end: int) -> str:
        column = gains.setdefault(gain, f"gain_{len(gains)}")
        inside = f"e.at_us >= u.exposed + {start} AND e.at_us < u.exposed + {end}"
        return f"{function}(CASE WHEN {inside} THEN e.{column} ELSE 0 END)"

    columns, reach, since = [], [], []
    for place, metric in enumerate(metrics):
        unread = []
        for letter, (amount, start, end) in windows(metric).items():
            worth: Value = 1
            if amount.property is not None:
                found = source.property(amount.property)
                worth = sql("COALESCE($x, 0)", x=found.number)
                fault = sql(
                    "CASE WHEN $match AND $present AND $x IS NULL THEN 1 ELSE 0 END",
                    match=matches(source, amount),
                    present=found.is_present,
                    x=found.number,
                )
                unread.append(total("SUM", fault, start, end))
            gain = sql(
                "CASE WHEN $match THEN $x ELSE 0 END", match=matches(source, amount), x=worth
            )
            function = "MAX" if amount.kind == "any" else "SUM"
            columns.append(f"{total(function, gain, start, end)} AS total_{letter}{place}")
            reach += [start, end]
            since.append(max(steps.design.schedule.start, steps.last_horizon - metric.span) + start)
        columns.append(f"{' + '.join(unread) or 0} AS unread_{place}")
    named = [exp.alias_(gain, name) for gain, name in gains.items()]
    return select(
        f"SELECT {', '.join(f'u.{name} AS {name}' for name in kept)}, {', '.join(columns)} "
        "FROM seqgap_entering AS u LEFT JOIN $actions ON e.who = u.who "
        f"AND e.at_us >= u.exposed + {min(reach)} AND e.at_us < u.exposed + {max(reach)} "
        f"GROUP BY u.who, {', '.join(f'u.{name}' for name in kept)}",
        actions=source.actions(min(since), named).subquery("e", copy=False),
    )


def _held(metrics: Sequence[Metric], keys: str) -> exp.Select:
    """Each total, held between 0 and its cap. PostgreSQL would refuse to square a tiny one."""
    query = select(f"SELECT exposed, {keys} FROM seqgap_amounts")
    for place, metric in enumerate(metrics):
        for letter, (amount, _, _) in windows(metric).items():
            cap = min(metric.cap, LARGEST_AMOUNT) if metric.cap and amount is metric else None
            total = f"CAST(total_{letter}{place} AS DOUBLE)"
            held = sql(
                f"CASE WHEN {total} < $least THEN 0 WHEN {total} > $cap THEN $cap ELSE {total} END",
                least=_double(limits.SMALLEST),
                cap=_double(cap or LARGEST_AMOUNT),
            )
            query.select(exp.alias_(held, f"{letter}{place}", copy=False), copy=False)
        query.select(f"unread_{place}", copy=False)
    return query


def _centred(metrics: Sequence[Metric], keys: str) -> exp.Select:
    """Adds each amount's origin: its least value among the units that share a row of totals.

    Sums of squares about it keep their digits at any offset. Engines' own variance functions
    differ in that, and SQLite has none.
    """
    columns = []
    for place, metric in enumerate(metrics):
        columns.append(f"unread_{place}")
        for name in (f"{letter}{place}" for letter in windows(metric)):
            origin = f"MIN({name}) OVER (PARTITION BY {keys})"
            columns += [name, f"{0 if metric.is_binary else origin} AS origin_{name}"]
    return select(f"SELECT exposed, {keys}, {', '.join(columns)} FROM seqgap_held")


def _moments(metrics: Sequence[Metric]) -> list[str]:
    columns = []
    for place, metric in enumerate(metrics):
        y, x = (f"({letter}{place} - origin_{letter}{place})" for letter in "yx")
        columns += [
            f"SUM(unread_{place}) AS not_number_{place}",
            f"SUM(CASE WHEN y{place} > 0 THEN 1 ELSE 0 END) AS above_zero_{place}",
            f"MIN(origin_y{place}) AS least_y{place}",
            f"SUM({y}) AS sum_y{place}",
            f"SUM({y} * {y}) AS sum_yy{place}",
        ]
        if metric.auxiliary:
            columns += [
                f"MIN(origin_x{place}) AS least_x{place}",
                f"SUM({x}) AS sum_x{place}",
                f"SUM({x} * {x}) AS sum_xx{place}",
                f"SUM({x} * {y}) AS sum_xy{place}",
            ]
    return columns
