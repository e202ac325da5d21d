"""Klein and Schiffer (2022): charge scheduling with flexible service operations."""

from baselines.klein.compact import solve_mip
from baselines.klein.tree import solve_bp

__all__ = ["solve_bp", "solve_mip"]
