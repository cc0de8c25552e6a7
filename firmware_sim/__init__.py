"""Stand-ins for the field: appliances, plug firmware and whole fleets."""
