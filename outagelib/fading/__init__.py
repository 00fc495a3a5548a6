"""Envelope laws, with tails in the log domain.

A public `Law` is a thin front to a `Variate`, which is a scaled power of a `Standard` variable.
The methods work on variates, so R and R² of every law share one implementation.
"""
