"""General constraints: a safeguarded augmented Lagrangian, whose inner runs are scalcg's."""
