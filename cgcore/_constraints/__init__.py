"""General constraints: SQP proposes a point, and the minimizer gives the hard verdicts."""
