"""The methods of five papers on jaxsched's scenarios and plans: `python -m baselines --help`."""

from baselines.registry import METHODS, solve

__all__ = ["METHODS", "solve"]
