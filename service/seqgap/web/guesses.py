"""What a metric's name suggests. A form starts from these guesses, and shows them."""

import re

# The browser runs this pattern too, so it keeps to what JavaScript reads alike.
_TECHNICAL = r"latenc|load.?time|error|crash|(^|[\W_])ms($|[\W_])"
LOWER_IS_BETTER = f"{_TECHNICAL}|churn|bounce|refund|cancel|complain|unsubscr|fail|death|died|mortal|adverse|bleed"


def better_side(name: str) -> str:
    return "lower" if re.search(LOWER_IS_BETTER, name, re.IGNORECASE) else "higher"


def role(name: str, tested: tuple[str, ...]) -> str:
    """Beside a product's own metrics, its speed and its errors are usually guardrails."""
    goals = [each for each in tested if not re.search(_TECHNICAL, each, re.IGNORECASE)]
    return "guardrail" if goals and re.search(_TECHNICAL, name, re.IGNORECASE) else "goal"
