"""The roll-up's SQL: from exposures to units, from events to amounts, from amounts to totals.

Each layer gives its columns new names, because ClickHouse lets an alias hide a column, and has
a prefix that keeps it apart from the user's tables.
"""

from collections.abc import Sequence

from sqlglot import exp

from seqgap import limits
from seqgap.design.experiment_metric import Amount, Metric
from seqgap.design.experiment_time import length
from seqgap.experiments.rollup.dialects import Expression, select, sql
from seqgap.experiments.rollup.source import Source, Steps
from seqgap.experiments.totals import LARGEST_AMOUNT

# A unit's `arm` is its variant's place in the design, or one of these.
UNKNOWN, TIED, CROSSED = -1, -2, -3
# A unit counts as exposed once the horizon is past its exposure.
EXPOSED_SPAN = 1
MOST_NAMES = 1_000
_NEVER = 2**61


def totals_query(source: Source, metrics: Sequence[Metric], count_units: bool) -> exp.Query:
    """Totals of `metrics` for each arm, stratum and step.

    A row's `step_<span>` is the step at which its units enter the metrics of that span, or 0 if
    that is none of these steps. With `count_units` there is also one for EXPOSED_SPAN, and rows
    of the arm CROSSED count the units that went on to another variant.
    """
    spans = sorted({metric.span for metric in metrics} | ({EXPOSED_SPAN} if count_units else set()))
    keys = ", ".join(["arm", "stratum", *(f"step_{span}" for span in spans)])
    # The join with the events is the costly part, so it carries as little of a unit as it can.
    kept = ["exposed", "arm", *(["known_exposed"] if source.steps.after else [])]
    entering = " OR ".join(f"({_enters(source.steps, span)})" for span in spans)
    layers = {
        "first_exposures": _first_exposures(source, spans),
        "assigned": _assigned(source.steps, kept),
        "entering": select(f"SELECT who, {', '.join(kept)} FROM seqgap_assigned WHERE {entering}"),
    }
    if metrics:
        layers["amounts"] = _amounts(source, metrics, kept)
    placed = _placed(source.steps, spans, "seqgap_amounts" if metrics else "seqgap_entering")
    layers["placed"] = placed.select(*_held(metrics), copy=False)
    if metrics:
        layers["centred"] = _centred(metrics, keys)
    query = select(
        f"SELECT {keys}, COUNT(*) AS units, MIN(exposed) AS earliest "
        f"FROM seqgap_{'centred' if metrics else 'placed'} GROUP BY {keys}"
    ).select(*_moments(metrics), copy=False)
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


def _assigned(steps: Steps, kept: Sequence[str]) -> exp.Select:
    """For each unit: its arm, and the step at which it went on to another, or 0."""
    arms = range(UNKNOWN, len(steps.design.variants))
    at_once = " + ".join(f"CASE WHEN {_saw(arm)} = exposed THEN 1 ELSE 0 END" for arm in arms)
    which = " ".join(f"WHEN {_saw(arm)} = exposed THEN {arm}" for arm in arms)
    later = ", ".join(
        f"CASE WHEN {_saw(arm)} > exposed THEN {_saw(arm)} ELSE {_NEVER} END" for arm in arms
    )
    is_new = " AND known_spread <= 0" if steps.after else ""
    known = ", known_exposed, known_spread" if steps.after else ""
    return select(
        f"SELECT who, {', '.join(kept)}, CASE WHEN crossed <= {steps.horizon} AND arm <> {TIED}"
        f"{is_new} THEN $step ELSE 0 END AS crossed_step FROM ("
        f"SELECT who, exposed{known}, CASE WHEN {at_once} > 1 THEN {TIED} {which} END AS arm, "
        f"LEAST({later}) + 1 AS crossed FROM seqgap_first_exposures) AS arms",
        step=_step(steps, sql("crossed")),
    )


def _enters(steps: Steps, span: int) -> str:
    """Whether a unit reaches the age `span` in these steps, and no earlier step has counted it."""
    is_new = f" AND known_exposed > {steps.last_horizon - span}" if steps.after else ""
    return f"exposed <= {steps.horizon - span}{is_new}"


def _amounts(source: Source, metrics: Sequence[Metric], kept: Sequence[str]) -> exp.Select:
    """For each unit: what its events add up to in each window."""
    steps, gains = source.steps, dict[Expression, str]()

    def inside(start: int, end: int) -> str:
        return f"e.at_us >= u.exposed + {start} AND e.at_us < u.exposed + {end}"

    def counted(gain: Expression, start: int, end: int) -> str:
        column = gains.setdefault(gain, f"gain_{len(gains)}")
        return f"CASE WHEN {inside(start, end)} THEN e.{column} ELSE 0 END"

    columns, reach, since = [], [], []
    for place, metric in enumerate(metrics):
        unread = []
        for letter, (amount, start, end) in windows(metric).items():
            gain, fault = _gain(source, amount)
            if fault is not None:
                unread.append(counted(fault, start, end))
            function = "MAX" if amount.kind == "any" else "SUM"
            columns.append(f"{function}({counted(gain, start, end)}) AS total_{letter}{place}")
            reach += [start, end]
            since.append(max(steps.design.schedule.start, steps.last_horizon - metric.span) + start)
        faults = f"SUM({' + '.join(unread)})" if unread else "0"
        columns.append(f"{faults} AS unread_{place}")
    named = [exp.alias_(gain, name) for gain, name in gains.items()]
    condition = f"e.who = u.who AND {inside(min(reach), max(reach))}"
    return select(
        f"SELECT {', '.join(f'u.{name} AS {name}' for name in kept)}, {', '.join(columns)} "
        f"FROM seqgap_entering AS u LEFT JOIN $actions ON {condition} "
        f"GROUP BY u.who, {', '.join(f'u.{name}' for name in kept)}",
        actions=source.joined(source.actions(min(since), named), "e", condition),
    )


def _gain(source: Source, amount: Amount) -> tuple[Expression, Expression | None]:
    """What an event adds to `amount`, and where that can be so, 1 if its property is no number."""
    match, template = matches(source, amount), "CASE WHEN $match THEN $worth ELSE 0 END"
    if amount.property is None:
        return sql(template, match=match, worth=1), None
    found = source.property(amount.property)
    gain = sql(template, match=match, worth=sql("COALESCE($x, 0)", x=found.number))
    if found.is_unread is None:
        return gain, None
    return gain, sql(template, match=exp.and_(match, found.is_unread), worth=1)


def _placed(steps: Steps, spans: Sequence[int], units: str) -> exp.Select:
    """For each of the `units`: its arm and stratum, and the steps at which it enters."""
    width = length(steps.design.stratify_every)
    first = steps.design.schedule.start // width
    query = select(
        f"SELECT exposed, arm, $stratum + {first} AS stratum FROM {units}",
        stratum=_quotient(sql(f"exposed - {first * width}"), width),
    )
    for span in spans:
        entry = _step(steps, sql(f"exposed + {span}"))
        step = sql(f"CASE WHEN {_enters(steps, span)} THEN $step ELSE 0 END", step=entry)
        query.select(exp.alias_(step, f"step_{span}", copy=False), copy=False)
    return query


def _held(metrics: Sequence[Metric]) -> list[Expression]:
    """Each total, held between 0 and its cap. PostgreSQL would refuse to square a tiny one."""
    columns = []
    for place, metric in enumerate(metrics):
        for letter, (amount, _, _) in windows(metric).items():
            cap = min(metric.cap, LARGEST_AMOUNT) if metric.cap and amount is metric else None
            total = f"CAST(total_{letter}{place} AS DOUBLE)"
            held = sql(
                f"CASE WHEN {total} < $least THEN 0 WHEN {total} > $cap THEN $cap ELSE {total} END",
                least=_double(limits.SMALLEST),
                cap=_double(cap or LARGEST_AMOUNT),
            )
            columns.append(exp.alias_(held, f"{letter}{place}", copy=False))
        columns.append(sql(f"unread_{place}"))
    return columns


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
    return select(f"SELECT exposed, {keys}, {', '.join(columns)} FROM seqgap_placed")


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
