"""Procedures that examine f near one point. The core runs them; see minimizer/procedure.pxi."""
