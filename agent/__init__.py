"""One home: the four-state machine of each device, its driver and its fail-safe."""
