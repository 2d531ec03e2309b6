"""Simulated tables in the shapes that analytics tools, databases and trial systems export.

Each is built from one value for each user, so the right size and mean of each arm are known
without reading the table back. `typed` is what a hurried user would give `seqgap analyze`.
"""

import json
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

DAYS = 14
FIRST_DAY = date(2025, 3, 3)
FIRST_SECOND = 1_740_960_000
ARMS = ("control", "test")


@dataclass
class Export:
    name: str
    text: str
    typed: list
    arms: dict  # name: (size, mean)


class Shop:
    """Users who arrive over two weeks. The test arm buys 30% more often, at the same prices."""

    def __init__(self, seed, users=8000):
        self.random = random = np.random.default_rng(seed)
        self.users = range(users)
        self.arm = random.integers(0, 2, users)
        self.day = np.sort(random.integers(0, DAYS, users))
        self.paid = (random.random(users) < np.where(self.arm, 0.13, 0.10)).astype(int)
        counts = self.paid * random.integers(1, 4, users)
        self.orders = [random.gamma(4, 10, count).round(2).tolist() for count in counts]
        self.revenue = np.array([sum(orders) for orders in self.orders])

    def truth(self, values):
        own = {name: values[self.arm == arm] for arm, name in enumerate(ARMS)}
        return {name: (len(found), float(found.mean())) for name, found in own.items()}

    def daily(self):
        for day in range(DAYS):
            for arm, name in enumerate(ARMS):
                paid = self.paid[(self.day == day) & (self.arm == arm)]
                yield FIRST_DAY + timedelta(day), name, len(paid), int(paid.sum())


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


def compare(arm, metric, *more, control="control"):
    return ["--arm", arm, "--control", control, "--metric", metric, *(more or ("--lift", "25%"))]


def ga4_exploration():
    """Daily totals under comment lines, with a grand total and users outside the test."""
    shop = Shop(1)
    rows = [f"{day:%Y%m%d},{arm},{users},{paid}" for day, arm, users, paid in shop.daily()]
    rule = "# " + "-" * 40
    text = lines(
        *(rule, "# Shop", "# Free form 1", "# 20250303-20250316", rule, ""),
        "Date,Experiment variant,Total users,Total purchasers",
        f",,{len(shop.users) + 3},{shop.paid.sum()},Grand total",
        *rows,
        "20250316,(not set),3,0",
    )
    typed = compare("Experiment variant", "Total purchasers")
    return Export("ga4_exploration.csv", text, typed, shop.truth(shop.paid))


def ga4_events():
    """BigQuery's export: a row for each event, and revenue on purchases alone."""
    shop, rows = Shop(2), []
    for user in shop.users:
        events = [("session_start", ""), ("page_view", "")]
        events += [("purchase", amount) for amount in shop.orders[user]]
        for step, (event, amount) in enumerate(events):
            moment = (FIRST_SECOND + user * 150 + step) * 1_000_000
            rows.append(f"{moment},{event},{7000 + user}.1740960,{ARMS[shop.arm[user]]},{amount}")
    text = lines("event_timestamp,event_name,user_pseudo_id,variant,purchase_revenue", *rows)
    typed = compare("variant", "purchase_revenue")
    return Export("ga4_events.csv", text, typed, shop.truth(shop.revenue))


def mixpanel_events():
    """The raw export: nested properties, and the variant only on the exposure event."""
    shop, rows = Shop(3), []
    for user in shop.users:
        events = [("$experiment_started", {"Variant name": ARMS[shop.arm[user]]})]
        events += [("Purchase", {"amount": amount}) for amount in shop.orders[user]]
        for step, (event, own) in enumerate(events):
            common = {"time": FIRST_SECOND + user * 150 + step, "distinct_id": f"d{user}"}
            properties = common | {"$insert_id": f"i{len(rows)}"} | own
            rows.append(json.dumps({"event": event, "properties": properties}))
    typed = compare("properties.Variant name", "properties.amount")
    return Export("mixpanel_events.jsonl", lines(*rows), typed, shop.truth(shop.revenue))


def mixpanel_funnel():
    """A funnel by day and variant, whose rate is a percentage without its sign."""
    shop = Shop(4)
    rows = [
        f"{day},{arm},{users},{paid},{100 * paid / users:.2f}"
        for day, arm, users, paid in shop.daily()
    ]
    text = lines("Date,Variant,(1) Checkout,(2) Purchase,Conversion Rate", *rows)
    typed = compare("Variant", "Conversion Rate")
    return Export("mixpanel_funnel.csv", text, typed, shop.truth(shop.paid))


def left_join():
    """Users LEFT JOIN orders: a row for each order, and NULL for a user with none."""
    shop, rows = Shop(5), []
    for user in shop.users:
        start = f"{10_000 + user},{ARMS[shop.arm[user]]}"
        for amount in shop.orders[user] or [None]:
            rows.append(f"{start},{len(rows)},{amount}" if amount else f"{start},NULL,NULL")
    text = lines("CustomerID,variant,order_id,amount", *rows)
    return Export("left_join.csv", text, compare("variant", "amount"), shop.truth(shop.revenue))


def group_by_outcome():
    """GROUP BY day, variant, converted: each row stands for `n` users."""
    shop, rows = Shop(6), []
    for day, arm, users, paid in shop.daily():
        rows += [f"{day},{arm},false,{users - paid}", f"{day},{arm},true,{paid}"]
    text = lines("day,variant,converted,n", *rows)
    typed = compare("variant", "converted")
    return Export("group_by_outcome.csv", text, typed, shop.truth(shop.paid))


def order_by_revenue():
    """ORDER BY revenue DESC: the order of the rows is not the order of arrival."""
    shop = Shop(7)
    order = np.argsort(-shop.revenue, kind="stable")
    rows = [f"{user},{ARMS[shop.arm[user]]},{shop.revenue[user]:.2f}" for user in order]
    text = lines("user_id,variant,revenue", *rows)
    typed = compare("variant", "revenue")
    return Export("order_by_revenue.csv", text, typed, shop.truth(shop.revenue))


def pivot_by_arm():
    """A spreadsheet's pivot table: a row for each arm, and a grand total."""
    shop = Shop(8)
    truth = shop.truth(shop.paid)
    rows = [f'{arm},"{size:,}",{round(size * mean)}' for arm, (size, mean) in truth.items()]
    total = f'Grand Total,"{len(shop.users):,}",{shop.paid.sum()}'
    text = lines("Row Labels,Count of user,Sum of paid", *rows, total)
    return Export("pivot_by_arm.csv", text, compare("Row Labels", "Sum of paid"), truth)


def pivot_with_subtotals():
    """A pivot table in tabular form: each arm is named once, and has a subtotal."""
    shop, rows = Shop(9), []
    for name in ARMS:
        own = [row for row in shop.daily() if row[1] == name]
        rows += [f"{'' if n else name},{row[0]},{row[2]},{row[3]}" for n, row in enumerate(own)]
        rows.append(f"{name} Total,,{sum(row[2] for row in own)},{sum(row[3] for row in own)}")
    total = f"Grand Total,,{len(shop.users)},{shop.paid.sum()}"
    text = lines("variant,date,Sum of visitors,Sum of orders", *rows, total)
    typed = compare("variant", "Sum of orders", "--count-column", "Sum of visitors")
    typed += ["--lift", "25%"]
    return Export("pivot_with_subtotals.csv", text, typed, shop.truth(shop.paid))


def running_dashboard():
    """A testing tool's results over time: cumulative totals, the newest first."""
    shop, rows, sums = Shop(10), [], {name: np.zeros(2, int) for name in ARMS}
    for day, arm, users, paid in shop.daily():
        sums[arm] += users, paid
        rows.append(f"{day:%b %d %Y},{arm},{sums[arm][0]},{sums[arm][1]}")
    text = lines("Date,Variation,Visitors,Unique Conversions", *reversed(rows))
    typed = compare("Variation", "Unique Conversions", "--count-column", "Visitors")
    typed += ["--lift", "25%"]
    return Export("running_dashboard.csv", text, typed, shop.truth(shop.paid))


def redcap_visits():
    """A longitudinal project: a row for each visit, and the arm on the first alone."""
    random, rows, last = np.random.default_rng(11), [], {"1": [], "2": []}
    for record in range(1, 401):
        arm = str(random.integers(1, 3))
        for visit, event in enumerate(["baseline_arm_1", "week_6_arm_1", "week_12_arm_1"]):
            pressure = round(random.normal(150 - 4 * visit * (arm == "2"), 12))
            rows.append(f"{record},{event},{'' if visit else arm},{pressure},2")
        last[arm].append(pressure)
    text = lines("record_id,redcap_event_name,rand_group,sbp,vitals_complete", *rows)
    typed = compare("rand_group", "sbp", "--difference=-5", control="1")
    truth = {arm: (len(values), float(np.mean(values))) for arm, values in last.items()}
    return Export("redcap_visits.csv", text, typed, truth)


def redcap_codes():
    """An outcome coded 1 for yes and 2 for no, with 9 for unknown."""
    random = np.random.default_rng(12)
    arm = random.integers(0, 2, 3000)
    relapse = np.where(random.random(3000) < np.where(arm, 0.15, 0.30), 1, 2)
    relapse[random.random(3000) < 0.04] = 9
    names = ["placebo", "drug"]
    rows = [f"{n + 1},{names[a]},{r}" for n, (a, r) in enumerate(zip(arm, relapse, strict=True))]
    known = {name: relapse[(arm == a) & (relapse != 9)] == 1 for a, name in enumerate(names)}
    truth = {name: (len(values), float(values.mean())) for name, values in known.items()}
    typed = compare("treatment", "relapse", control="placebo")
    return Export("redcap_codes.csv", lines("record_id,treatment,relapse", *rows), typed, truth)


EXPORTS = [
    ga4_exploration,
    ga4_events,
    mixpanel_events,
    mixpanel_funnel,
    left_join,
    group_by_outcome,
    order_by_revenue,
    pivot_by_arm,
    pivot_with_subtotals,
    running_dashboard,
    redcap_visits,
    redcap_codes,
]
