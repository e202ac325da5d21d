"""Prices, loads and limits over time, from daily windows, exported files and tariffs."""
