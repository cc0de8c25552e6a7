"""The tuning parameters of the first-order method."""

FEWEST_UNITS = 150
"""`--method auto` asks for so many. With fewer, each weighs too much to be rounded from an
approximate solution."""

# Cluster levels
MOST_UNIT_STEPS = 2_000_000
"""Over all clusters of one relaxation, and the solve then needs up to 14 GB."""
CLUSTER_GROWTH = 3
"""Each level has so many times the clusters of the last, so that all the lower ones together cost
half as much as the top."""
PRECISIONS = (0.3, 0.1, 0.03)
"""Shares of the gap, for the levels on which the clusters stay the same. A loose solve is often
enough, and starts the next."""
FINEST_PRECISION = 1e-4
"""The iterations are in single precision."""
EFFORTS = (3, 5, 8)
"""Multiples of `ROUNDING_ITERATIONS` for one scenario on those levels. With less, units seem to
have more reserve than they do."""
WORTH_EVALUATING = 0.25
"""With fewer clusters for each scenario, the next level takes less time than an evaluation."""
REPLACEABLE_UNTIL = 0.4
"""Until this share of a candidate's scenarios is handed out, a newer one takes its place."""

# The iteration
ITERATIONS_A_BOUND, MOST_BOUNDS = 200, 25
"""A bound costs several iterations, so it is proven only now and then; and a relaxation that has
not settled after so many is rounded as it is."""
RESTART_CHECK_EVERY = 40
"""Iterations between two looks at the residual, which takes a further matrix product."""
SUFFICIENT_DECAY, NECESSARY_DECAY = 0.2, 0.8
"""It restarts when its residual is down to the first share, or to the second and rising."""
EPOCH_SHARE, SHORTEST_EPOCH = 0.4, 50
"""It also restarts after this share of the iterations so far, so that the primal weight adapts and
broken line limits join."""
FIRST_PRIMAL_WEIGHT = 8.0
"""Only a start: each restart moves it towards the ratio of dual to primal movement."""
STEP = 0.95
"""Of the longest step that converges, which the power iteration overestimates."""
OVERLOAD_TOLERANCE = 0.003
"""Of a mean unit's size. A smaller overload may be the solution's own error, and adds no limit."""
PRICED_OUT = 0.5
"""Shed and overload are left out of the iteration while they lose over this share of their cost."""
WORTH_NARROWING = 0.8
"""The working set is made anew once under this share of it may move. That costs 30 iterations."""
FEW_BUSES = 0.05
"""The bound lets spill earn at buses that can spill only this share of all that can be generated.
Otherwise a price just below 0 would cost it all the grid's power."""

# Scaling
SPILL_SHARE = 0.3
"""Spill is scaled as if to reach this share of its bus's capacity. With much less, prices
behind a congested line stay below 0 for thousands of iterations."""
RESERVE_SHARE = 0.5
"""Of a ramp. Scaled by the unit's range, reserve makes its price climb far too slowly."""
LONG_ROW, LONG_ROW_STEP = 60, 0.6
"""A row with so many entries couples many units, as a balance does. Gershgorin's bound would give
it far too short a step, so it gets this one."""

# Rounding
ROUNDING_ITERATIONS = 60
"""After each round, for the units that are still free to make up for it."""
FRACTIONAL = 0.05
"""A commitment nearer than this to an integer differs from it only by the solution's error."""
ROUNDED_SHARES = (0.2, 0.25, 0.3, 0.35, 0.45, 0.6, 0.8)
"""Of the fractional units, each round fixes this share: the largest, while others can make up."""
THRESHOLDS = (0.5, 0.35, 0.65, 0.2, 0.8, FRACTIONAL, 1 - FRACTIONAL)
"""A unit is rounded at the one of these that best keeps each hour's capacity."""
LAST_THRESHOLD = 0.15
"""Low, since nothing makes up for what the last round leaves out."""
PULL, LAST_PULL = (0.05, 0.05), (1.0, 100.0)
"""An hour more, and an hour less, than wanted costs this share of a usual hour at full output."""
SPILL_COST, SPARE_RESERVE = 0.03, 0.02
"""Shares of the usual price and of each requirement, while rounding. A surplus should turn the
wind down and not spread everywhere, and a small shortfall takes long to show in the duals."""
WORTH_REPAIRING = 0.002
"""Shed load and missing reserve above this share of the cost call for more fast units."""
REPAIR_H = 2
"""Those may start so many hours round the lack, which leaves room for their minimum times."""

# Relief of overloaded lines
RELIEVING_UNITS = 40
"""So many are free in its dive. With a hundred, the dive takes twice as long and ends far worse."""
RELIEF_ALLOWANCE = 0.01
"""The share of the cost that this dive may give away. An overload costs many times more."""
MOST_RELIEFS = 3

# Sifting
NEARLY_BINDING_MW = 3.0
"""The exact dispatch starts with the limits that the approximate one comes so close to, which
saves it the solves that would find them."""
MARGIN = 0.05
"""A column that costs what it is worth, within this share of the usual price, starts free."""
SLACK_EVERY = 16
"""Every so many buses may always shed and spill, so that trouble shows in its own step."""
NOTHING_MW = 0.05
"""A value this near to its bound is taken to be on it."""
RAMP_STEPS = 3
"""So many steps on each side of a troubled one are solved with it, to lend it their ramps."""
ENTERING_A_STEP = 8
"""Columns freed in the first round. Each later one takes twice as many, so there are few."""
WORTH_A_ROUND = 1e-3
"""A round that saves less than this share of the cost is the last."""
MISS_COST = 100
"""Missing a row costs so many times the most expensive column, so that it is the last resort."""
TIE_BREAK = 1e-5
"""Slacks cost this much more, so that a surplus turns the wind down before it is spilled."""
