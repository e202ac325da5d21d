"""Scenarios, plans, curves, tariffs and the audit: plain data and float64 arithmetic."""
