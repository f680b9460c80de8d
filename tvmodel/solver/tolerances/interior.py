"""The thresholds of the interior stage.

The objective's unit is how much it varies over a step of ordinary length, and the gap is mu times the
number of limits, which is about how far the barrier keeps the objective above its minimum.
"""

# Which stage goes first

LARGE, MEDIUM, BRIEF = 60, 10, 80
"""Variables beyond which the interior stage is the quicker: with linear rows only, and with others. Between
the two, it has only so many iterations before (2.1) has its turn."""

CRAWL = 200
"""Iterations of (2.1) on a model with constraints, after which the interior stage has its turn."""

AFTERTHOUGHT, NUDGE = 200, 1e-2
"""Iterations for an attempt to better a solution that may be a saddle, and how far away it starts."""

INFLECTION = 1e-3
"""A variable whose curvature has fallen to this share of its first may have stopped at an inflection."""

# The Newton system, once it is equilibrated

DENSE_SIZE, DENSE_SHARE = 100, 0.1
"""Up to this size, or beyond this share of nonzeros, dense factors cost less than sparse ones."""

STABLE, SHARP, DEPENDENT, PIVOTED = (1e-7, 1e-10), (1e-9, 1e-13), (1e-4, 1e-13), (1e-14, 1e-12)
"""Regularisations of the variables and of the rows. Without pivoting, each puts an error of eps over itself
into the other block, so only the first shows the inertia reliably. The next two resolve rows that are nearly
dependent. The last is for dense factors, which do pivot."""

ACCURACY, ROUGH, FINE = 1e-6, 1e-4, 1e-10
"""Relative residuals of a direction, of a correction to one, and of the step on to the boundary."""

KRYLOV_STEPS, KRYLOV_FAILURE = 12, 30.0
"""The most steps of one solve; and by what factor it may miss its accuracy before other factors are tried."""

SINGULAR = 1e-14
"""A direction that the matrix shrinks by more than this is rounding error."""

NOISE = 1e-4
"""Steps mend a row down to the rounding of its terms, or to this share of its allowance if those vanish."""

KRYLOV_STAGNATION = 0.9
"""A Krylov step that leaves more than this share of the residual is slow. Two in a row end the solve."""

# Getting inside

INSET, ROOMY = 1e-2, 1e-3
"""How far inside its limits a start is moved, and how much slack is enough to begin with."""

NO_ROOM, VANISHING = 1e-7, 30.0
"""The Newton system cannot resolve a thinner set. Falling slacks within this factor of it are held tight."""

SURPLUS, FALLING, DIVERGED = 0.02, 0.3, 1e30
"""The linear rows are met once they are missed by this share of the least slack. A slack that keeps less
than the second number of itself is falling. A mu of the third shows that the rows conflict."""

NEARNESS = 0.1
"""The share of the squared distance from the start that may be spent on slack."""

FIRST_DUALS = 100.0
"""Duals too large cost Mehrotra's method an iteration or two, and duals too small jam it."""

FORCING_PASSES, POLYHEDRON_STEPS = 6, 60
"""Passes of the search for rows that force their variables, and iterations on the linear rows."""

ENTRY_MU, RESTORATION_MU = 0.1, 1e-4
"""The barrier's weight beside the squared length of a step: on the way into nonlinear inequalities, and
when only equalities are to be met."""

MET, LANDING = 0.2, 1e-6
"""An inequality is met once it has this share of its own slack. With all met and a violation below the
second number, steps only mend the rows and no longer move away from the limits."""

BLOCKED, FAR = 0.03, 10.0
"""A step longer than the second number that a limit cuts to less than the first is damped, and not taken."""

GOOD_STEP, HOPELESS = 0.3, 1e3
"""Damping falls after a longer step, and rises after a shorter one. A point that multiplies the violation by
the second number is beyond correction."""

RESTORATION_STEPS, RESTORATION_PATIENCE = 200, 15
"""Steps of one restoration, and steps in a row that may gain less than a hundredth."""

RESTORED, APPROACHED = 0.1, 1e-6
"""The share of the equalities' violation that a restoration may leave; and what a restored start may leave,
beside each row's length."""

MEHROTRA_LIFT = 1.5
"""As in Mehrotra's starting point, slacks are raised by this many times the worst miss, so all are
positive."""

ROW_NOISE = 8
"""In a restoration, a row that is missed by no more than this many times its noise counts as met."""

DUAL_FALL = 100
"""In a restoration, no dual falls by more than this factor in a step, or lies further below mu over its
slack."""

DAMPING_TRIALS, BACKTRACKS, BACKTRACK = 6, 12, 0.4
"""The most directions for one step of a restoration, the most lengths along one, and the contraction
between."""

WHOLE_DAMPING_FALL, DAMPING_FALL = 30, 5
"""Divisors of the Levenberg-Marquardt damping: after a nearly whole step, and after another good one."""

DAMPING_RISE, FIRST_DAMPING = 10, 0.1
"""Damping rises by the first factor, and at least to the second times the squared violation per length of
step, which is where it begins to shorten the step."""

VIOLATION_KEPT, SUFFICIENT_DECREASE, PREDICTED_RISE = 0.9, 0.1, 1.1
"""A restoration step must beat the mean, with the first two weights, of the present and predicted violations.
Where no fall is predicted, it may reach the third times the prediction."""

# The central path

TO_BOUNDARY, NEAREST = 0.99, 1e-6
"""A step uses at most this share of a slack or a dual. As the gap closes it may leave as little as the
second, which keeps convergence superlinear."""

LARGE_MULTIPLIER = 1e3
"""Times the unit: what the multipliers come to where the equalities leave the limits no room."""

DRAG = 1e-2
"""A slack is charged this much of mu for each of its first sizes, or the barrier might push for ever."""

LEAST_SLACK = 100.0
"""In rounding errors. The barrier asks for no less."""

FLAT = 1e-10
"""An equality whose gradient is this small beside its violation cannot guide a step."""

UNIT_DRIFT, BENDING, LEAST_BENDING, LEAST_SIZE = 100.0, 1e-2, 1e-6, 1e-4
"""The unit follows the objective's slope to within the first factor. Where that vanishes, it is the second
share of the curvature, or the objective's value if less, down to the third share. The gap is judged against
that value, or the last share of the unit if more."""

CENTRED, MU_FALL, MU_POWER = 0.3, 0.2, 0.4
"""Once Newton's decrement is this share of the gap, mu falls to the second number, or to this power of the
relative gap if that is less."""

SHORT, OFF_CENTRE, WIDENINGS, MOST_WIDENING = 0.1, 10.0, 3, 100.0
"""Steps this short with a decrement of so many gaps show that mu fell too soon, as it does beside a saddle.
It may rise so many times, by up to the last factor."""

CORRECTORS, CENTRAL = 2, 10.0
"""Gondzio's correctors for each step that a limit halves, and the factor about mu that they aim within."""

DUAL_RANGE = 1e10
"""No dual strays further than this factor from mu over its slack."""

FIRST_SHIFT, LEAST_SHIFT, STRAINED, LARGEST_SHIFT = 1e-4, 1e-12, 1e4, 1e30
"""Shifts of H, in units of the objective's mean curvature. Beyond the third, the multipliers are more likely
to be wrong than the model is to be so concave."""

FADED = 1e-30
"""After a failed audit, a variable is solved for in its own terms, down to this share of the mean."""

LONGEST_STEP, RUNAWAY = 1e3, 1e12
"""The longest step; and the growth of a variable at which (2.1) takes over, to look for a ray."""

SMALL_VIOLATION, LARGEST_VIOLATION, FILTER_MARGIN, SWITCHING = 1e-4, 1e2, 1e-5, (2.3, 1.1)
"""Wächter and Biegler's: violations as shares of the first, by how much a point must beat an entry of the
filter, and the powers of slope and violation that decide whether a step must descend."""

KEPT, CORRECTIONS, FILTER_RESET = 0.1, 4, 5
"""A trial point must have this share of its predicted slack. It may be corrected so many times. The filter
is emptied once it has cut so many searches in a row."""

SHORTEST = (1e-5, 1e-10)
"""Steps that a search tries: where restoration can take over, and where it cannot."""

JAM, JAMMED, SETBACKS = 0.01, 5, 20
"""So many steps in a row this short, far from the equalities, are a setback, as a failed search is. An
attempt ends after the last number of them."""

PATIENCE, LATE_PATIENCE, STRAIN = 200, 12, 5
"""Iterations in which mu does not fall: before the first audit, and after it. A strained one counts more."""

ROW_GROWTH = 10
"""An equality's unit is renewed once its gradient has grown by this factor."""

ASPIRED_FACTOR, ASPIRED_GAIN = 1.5, 0.1
"""A centrality corrector aims at a step this many times as long, plus the second number."""

CORRECTOR_GAIN, CORRECTOR_SLOPE = 1.1, 10
"""A corrector is kept if it raises the product of the primal and dual step lengths by the first factor, and
flattens the slope by no more than the second."""

CORRECTION_CONTRACTION = 0.7
"""Each second-order correction must be shorter than this share of the last, or they are not converging."""

SHIFT_GROWTH, FIRST_SHIFT_GROWTH = 8, 100
"""Wächter and Biegler's factors on a shift that leaves the inertia wrong: with an earlier shift to go by, and
without."""

DISTRUST, RELAXATION = 100, 10
"""The least shift rises by the first factor after a setback near the equalities, and is relaxed by the
second."""

LAST_DECREMENT = 10
"""At the narrowest gap, Newton's decrement may be this many times the precision that is sought."""

CALMER = 10
"""Least-squares multipliers replace strained ones only if their forces are this many times smaller."""

NOTHING_TO_RESTORE = 10
"""Within this factor of a negligible violation, a setback is blamed on the direction and not on the
equalities."""

# The boundary

CONTRAST = (1e6, 1e-3)
"""Factors on the barrier's weight of an active limit, which holds it, and of another, which frees it."""

ROUNDS, DUST = 6, 1e-17
"""Changes of the active set; and the share of its scale that linear algebra leaves where zero should be."""

POLISHINGS = 2
"""Further Newton steps on the boundary, once an audit has failed."""

AUDITS, NARROWING, LEAST_MISS = 8, 100.0, 1e-13
"""Audits that may fail, each followed by a gap so much narrower; and a violation that rounding may cause.
Once the gap is below that, it narrows twice as fast."""

UNSEEN_STEPS = 5
"""Steps after a failed audit in which variables with tiny costs may still be on their way to a bound."""

FEWER_CHANGES = 0.8
"""Each round must change less than this share of what the last did, or the active set is not settling."""

# Complementarity

PRICE_RISE, DEAREST, COSTLY, APART, SURGE = 10.0, 1e12, 10.0, 1e-6, 100.0
"""A product's price rises by the first factor, and in all by the second, while it costs so many mu and both
sides have more room than the fourth number; or when the product grows by the last factor."""

TOLL, BRANCH_WIDENING, BRANCHES = 100.0, (1e3, 1e5), 20
"""A side that is to be tight is charged so many times the force on it. Then mu rises: for the branch that the
path has found, and for another. So many branches are tried."""

PRESSINGS = 3
"""How often tolls that prove too low are raised. If that is not enough, the branch is empty."""

BRANCH_RADIUS, BRANCH_SLOPE, BRANCH_NODES = 1e-4, 1e-5, 10_000
"""The test for descent on any branch: how far it looks, the least slope that is beyond the tolerances of an
integer program, as a share of the steepest, and the most nodes of that program."""

DAMPINGS = (0.0, 0.1, 1.0, 10.0, 1e2, 1e3, 1e5)
"""Of a quadratic model that stands in for the objective, in units of the objective's mean slope."""

BIACTIVE = 1e-9
"""A side with less room than this cannot bear the multiplier of the other."""

SAME_FUNCTION, MOST_FACTORS = 1e-9, 200
"""A row is a product if it agrees with one this well at random points. So many factors are tried for each,
and fewer in proportion where there are more rows than that."""

PROBE_RANGE = (0.2, 0.9)
"""Where in their box the random points lie: off the bounds, on which products vanish, and not symmetric."""
