"""Stateless formulas, on scalars or arrays."""
