"""Emulated plugs and relays. Each follows its vendor's documentation, not Gridhue's driver."""
