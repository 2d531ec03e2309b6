"""Who may open the dashboard's pages."""

NEEDS = {
    "GET /": "read",
    "GET /sessions/{session_id}": "read",
    "GET /new": "write",
    "POST /new": "write",
    "POST /sign-in": None,
    "GET /docs": None,
    "GET /ui/static/{name}": None,
    "POST /ui/sign-out": "read",
    "POST /ui/example": "write",
    "POST /ui/duration": "write",
    "POST /ui/sessions/{session_id}/upload": "write",
    "GET /ui/sessions/{session_id}/hypotheses.csv": "results",
    "GET /webhooks": "admin",
    "POST /ui/webhooks": "admin",
    "POST /ui/webhooks/{webhook_id}/test": "admin",
    "POST /ui/webhooks/{webhook_id}/delete": "admin",
}
