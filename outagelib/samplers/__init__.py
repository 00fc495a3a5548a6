"""Monte Carlo methods, one a file: what each applies to, and how it draws a batch."""
