"""Running an experiment over exported events, with no server."""
