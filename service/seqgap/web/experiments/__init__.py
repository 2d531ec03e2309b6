"""The pages of experiments: the form that creates one, the set-up page and the results."""
