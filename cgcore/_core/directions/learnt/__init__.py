"""SCALCG with a preconditioner that is learnt as the run goes."""
