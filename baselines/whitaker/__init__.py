"""The MILPs of Whitaker's dissertation (2024): network flow and bin packing."""
