"""One node of the tree: it sums reports, and at the root estimates and broadcasts."""
