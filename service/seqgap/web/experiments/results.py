"""What an experiment's page shows of its unblinded result. Give it a thread."""

from collections.abc import Mapping, Sequence
from typing import Any

from seqgap.design.experiment import ExperimentDesign
from seqgap.engine.engine import Engine
from seqgap.engine.results import reports
from seqgap.files.export import csv_lines
from seqgap.web.display import scorecard
from seqgap.web.display.advice import answer
from seqgap.web.display.measures import Measure
from seqgap.web.experiments.lift import lift_chart
from seqgap.web.sessions.evidence import evidence

_MOST_LIFT_CHARTS = 60
_COLUMNS = (
    *("variant", "metric", "role", "outcome", "recommendation", "estimate", "lower", "upper"),
    *(
        f"{arm}_{figure}"
        for arm in ("control", "treatment")
        for figure in ("count", "mean", "denominator_mean")
    ),
    "decided_at",
)


def shown(
    design: ExperimentDesign,
    result: Mapping[str, Any],
    history: Sequence[Mapping[str, Any]],
    engine: Engine,
) -> dict[str, Any]:
    rows, items = [], reports.hypotheses(engine)
    for place, (_, metric) in enumerate(design.comparisons):
        measure = Measure.of(engine.design.hypotheses[place].model)
        if metric.kind == "any" and not metric.per:
            measure = measure._replace(model="proportions")
        row = result["results"][place] | {
            "measure": measure,
            "design": metric,
            "better": metric.direction,
        }
        chart = lift_chart(row, history[place]) if place < _MOST_LIFT_CHARTS else None
        rows.append(row | {"chart": chart, "hypothesis": items[place]})
    (panel,) = scorecard.panels(rows)
    return {
        "panel": panel,
        "answer": answer(result["recommendations"], rows, result["decision"] == "continue"),
        "evidence": evidence(engine) if engine.observations else None,
    }


def as_csv(result: Mapping[str, Any]) -> bytes:
    def cells(row: dict[str, Any]) -> list[object]:
        row = row | row["interval"] | {"recommendation": result["recommendations"][row["variant"]]}
        for arm, figures in row["arms"].items():
            row |= {f"{arm}_{name}": value for name, value in figures.items()}
        return [row.get(name) for name in _COLUMNS]

    return "".join(csv_lines(_COLUMNS, map(cells, result["results"]))).encode("utf-8-sig")
