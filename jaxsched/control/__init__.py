"""Days under noise: the simulator, the controllers that run in it, and replanning."""
