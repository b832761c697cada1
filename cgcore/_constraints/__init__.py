"""General constraints: SQP for small problems, and an augmented Lagrangian for the rest."""
