"""Deterministic solvers, one a file.

A solver is a module with three names: `objection(statistic)`, which says why it does not apply
or returns None; `solve(statistic, log_levels, deadline)`, which returns log p and an estimate
of the relative error at each level; and `RTOL`, the error within which it has converged.
"""
