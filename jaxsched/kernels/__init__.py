"""Pure jitted functions over fixed-shape arrays."""
