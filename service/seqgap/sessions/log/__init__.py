"""A session's append-only log: its stored formats, its export and its verification."""
