"""The functions that users call: solve a scenario and save its result."""
