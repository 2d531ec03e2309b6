"""What a name suggests: that a column holds ids or counts, say, or that a row is a total."""

import re
from collections.abc import Sequence

from seqgap.files.readers.grid import fold

_PERSON = (
    "user|customer|cust|visitor|patient|subject|subj|usubj|participant|person|member|client|"
    "player|student|respondent|subscriber|buyer|shopper|donor|employee|account|unit"
)
_KEY = "id|ids|no|nr|num|number|key|uuid|guid|code|hash|identifier|name|email"
# From the surest sign of a unit's id to the weakest.
_UNITS = [
    rf"(.* )?({_PERSON})( pseudo)? ?({_KEY})|id ({_PERSON})",
    rf"{_PERSON}|uid|pid|ptid|pt id|pat id|patid|mrn|e ?mail( address)?",
    rf"(.* )?(record|distinct|anonymous|anon|device|cookie|install|household) ?({_KEY})",
    rf"(study|case|screening|rand(omi[sz]ation)?|login|profile|contact|lead|entity) ?({_KEY})",
    "id|uuid|guid",
]
_PEOPLE = (
    r"n|count|cnt|freq|frequency|size|(user|visitor|patient|subject|participant|customer|"
    r"recipient|player|unit|exposure|observation|sample|uniq(ue)?)s|people|exposed|enrolled|"
    r"assigned|randomi[sz]ed|traffic|audience|reach|dau"
)
_WORDS = {
    "people": rf"((total|sum|num|number|no|nb|n|count|of|unique|active|new|daily|cumulative|cum) )*"
    rf"({_PEOPLE})( (count|total|exposed))?|({_PERSON}|sample|group|arm) (count|size)|count of .*",
    "trials": r".*\b(sessions|visits|impressions|views|pageviews|sent|sends|delivered|trials)\b.*",
    "rate": r".*(\b(rate|ratio|share|proportion|prop|cvr|ctr|cr|conv|percent(age)?|pct)\b|%).*",
    "percent": r".*(\b(percent(age)?|pct)\b|%).*",
    "amount": r".*\b(revenue|rev|amount|spend|cost|price|gmv|profit|sales|income|arpu|aov|ltv|"
    r"minutes|seconds|duration|latency|score|usd|eur|gbp)\b.*",
    "cumulative": r".*\b(cumulative|cumul|cum|running|to date|so far)\b.*",
    "time": r".*\b(date|datetime|day|week|month|time|timestamp|ts|dt|period|stage|look|at)\b.*",
    "arm": r".*\b(variant|variation|arm|group|treatment|trt\d*[pa]|bucket|condition|cohort|"
    r"version|row labels)\b.*",
    "control": r"(.*\b)?(control|ctrl|placebo|baseline|original|holdout|old|current|default|"
    r"standard|off)\b.*|(variant |group )?(a|c|0)",
    "sum": r".*\b(sum|total)\b.*",
    "event": r"(.* )?(event|action)( (name|type))?",
    "outcome": r".*\b(conver\w+|paid|purchas\w+|orders?|click\w*|sign ?ups?|retained|retention|"
    r"success\w*|died|deaths?|respon\w+|outcome|transactions?|bought)\b.*",
    "key": rf"(.* )?({_KEY}|index|row)|unnamed.*|",
    "mean": r".*\b(mean|avg|average|per|arpu|aov)\b.*",
    "additive": r".*\b(revenue|rev|amount|spend|sales|gmv|profit|clicks|orders|purchases|"
    r"quantity|usd|eur|gbp)\b.*",
    "visit": r".*\b(a?visit|event|timepoint)\b.*",
    "before": r".*\b(pre|prior|before|baseline|previous)\b.*",
    "follow_up": r"((survival|os|pfs|fu) )?(time|days|months)( to .*)?|futime|follow ?up.*|tte",
    "status": r"(.* )?(status|event|censor(ed)?|cnsr)|death|died|dead|fustat",
    "variance": r".*\b(variance|var)\b.*",
    "sd": r".*\b(sd|std|stdev|stddev|standard deviation)\b.*",
}
_PATTERNS = {kind: re.compile(pattern) for kind, pattern in _WORDS.items()}

# What tools write in place of an arm for a user who is not in the test.
NO_ARM = frozenset(
    {"undefined", "null", "nan", "\\n", "#n/a", "<na>", "(not set)", "(none)", "(blank)", "(other)"}
)
TOTAL = re.compile(
    r"((grand |sub)?totals?|total général|overall|sum|summe|(ins)?gesamt|gesamtergebnis"
    r"|average|mean|median|count|st(d\.? ?)?dev\.?):?"
)
SUBTOTAL = re.compile(r"(.+ )?(sub)?totals?:?|totals? .+|all|overall|(ins)?gesamt")


def suggests(name: str, kind: str) -> bool:
    """Whether the name is one that people give to this kind of thing, such as "rate"."""
    return _PATTERNS[kind].fullmatch(_words(name)) is not None


def unit_columns(names: Sequence[str]) -> list[tuple[int, bool]]:
    """The places of names that look like a user's id, best first, and whether each surely is."""
    spelt = [_words(name) for name in names]
    return [
        (place, rank == 0)
        for rank, pattern in enumerate(_UNITS)
        for place, words in enumerate(spelt)
        if re.fullmatch(pattern, words)
    ]


def _words(name: str) -> str:
    """CustomerID, customer_id and customer.id all become "customer id"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    return " ".join(re.findall(r"[^\W_]+|%", fold(spaced)))
