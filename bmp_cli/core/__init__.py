"""Operators, losses, the problem, and the fit that pursuits work on."""
