"""The pages of sessions: the form that creates one, its results and a trial's report."""
