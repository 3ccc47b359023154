"""Bounds for thousands of devices with power steps, where a pass over every device for each box is too slow."""
