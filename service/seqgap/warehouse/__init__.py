"""Running an experiment's roll-up in the database where its events already are."""
