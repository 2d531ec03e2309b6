"""Who may call the routes of raw events."""

NEEDS = {
    "POST /v1/events": "ingest",
    "GET /v1/events": "results",
    "GET /v1/events/names": "read",
    "POST /v1/events/erase": "admin",
    "POST /v1/batch": "ingest",
    "POST /batch/": "ingest",
    "POST /i/v1/analytics/events": "ingest",
}
