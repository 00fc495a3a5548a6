"""Arithmetic, integration and interpolation in the log domain. Nothing here knows of radio."""
