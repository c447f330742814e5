"""Checks that stop a damaged or oversized file before it can do harm."""
