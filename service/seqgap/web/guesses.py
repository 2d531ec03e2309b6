"""What the names of metrics and variants suggest. A form starts from these guesses."""

import re
from collections.abc import Iterable

from seqgap.files.names import suggests

# The browser runs this pattern too, so it keeps to what JavaScript reads alike.
_TECHNICAL = r"latenc|load.?time|error|crash|(^|[\W_])ms($|[\W_])"
_HARMS = "churn|bounce|refund|cancel|complain|unsubscr|fail|death|died|mortal|adverse|bleed"
LOWER_IS_BETTER = f"{_TECHNICAL}|{_HARMS}"


def control(variants: Iterable[str]) -> str:
    """Blank if no name says so: a wrong guess would turn every result upside down."""
    named = [name for name in sorted(variants) if suggests(name, "control")]
    # "control" is a surer sign than "old", and that than "A".
    return max(named, key=lambda name: (name.casefold() == "control", len(name) > 2), default="")


def better_side(name: str) -> str:
    return "lower" if re.search(LOWER_IS_BETTER, name, re.IGNORECASE) else "higher"


def role(name: str, tested: tuple[str, ...]) -> str:
    """Beside a product's own metrics, its speed and its errors are usually guardrails."""
    goals = [each for each in tested if not re.search(_TECHNICAL, each, re.IGNORECASE)]
    return "guardrail" if goals and re.search(_TECHNICAL, name, re.IGNORECASE) else "goal"
