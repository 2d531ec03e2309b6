"""Who may call the routes of plans."""

NEEDS = {
    "POST /v1/plans": "write",
    "GET /v1/plans/{plan_id}": "read",
}
