"""Who may call the routes for whoever runs the server."""

NEEDS = {
    "GET /metrics": "read",
    "GET /healthz": None,
    "GET /readyz": None,
    "GET /openapi.json": None,
}
