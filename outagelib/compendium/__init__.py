"""What only the book needs: running notebooks, reading parameters, checking printed numbers."""
