"""How a draw counts by its likelihood, for `expectation` and `score_function`."""
