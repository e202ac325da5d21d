"""The friendly form of a scenario, and how it becomes the plain one."""
