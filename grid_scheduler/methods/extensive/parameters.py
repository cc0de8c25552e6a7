"""The tuning parameters of the extensive form."""

HEURISTIC_ALLOWANCE = 0.15
"""The share of the gap that a heuristic may give away without trying. The rest is the bound's."""
NODES_A_STEP = 5
"""Of branch and bound on the warm LP, which settles the large units long before the MILP solver
gets through its root."""
CUTS_GAIN = 0.2
"""Branching waits for as long as a round of cuts raises the bound by this share of the gap."""
TURNS = 4
"""In one of so many, the worker that branches dives from its best node, if no other has."""
RANDOM_UNITS = 4
"""A search near the incumbent may also try so many units that no LP has called for."""
FRUITLESS_SEARCHES, FRUITLESS_BRANCHINGS = 8, 5
"""After so many in a row, the MILP solver takes over. It is not told of later incumbents."""
SMALL_UNIT_STEPS = 1_000
"""The MILP solver is quicker than either for so few units × steps × scenarios."""
QUICK_COLUMNS = 30_000
"""A larger LP takes about a second to solve again, which is too long for a dive in all of it and
for strong branching."""
