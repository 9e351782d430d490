"""Every tuning number of `Guided`, with its reason.

Those down to "The answer" only decide where samples go, so a poor one costs precision or time.
The last group decides how wide an interval is, and when the run warns.
"""

# Which route a run takes

LEAST_BUDGET = 2_000  # With less, a pilot's share cannot fit even a straight line well.
FIRST_WORK = 1 << 26  # About 0.2 s, for a first attempt at a tolerance on steered scenarios.
LEAST_FIRST = 5_000  # Samples for that attempt, however dear they are.
LEAST_POOL = 3_000  # With fewer scenarios, scoring them saves too little to pay for a pilot.
LEAST_EVENTS = 40  # Expected in the tail of the pool, for its bins' shares to mean something.
CROWD = 2.0  # Given scenarios per standard error of a top mean, for their losses to look smooth.
ELIMINATION_SAMPLES = 8  # Times the least, in each given scenario, to settle them one by one.
SAMPLES_PER_DISTINCT = 64  # The budget must pay for this many in each scenario that repeats.
SINGLETONS = 0.001  # If more scenarios than this occur only once, there are too many to pool.

# The size of the pool

POOL_TIME = 16  # The pool may take this many times as long as the inner samples.
LEAST_POOL_SHARE = 1 / 16  # Of the budget, however wide the scenarios are.
MOST_POOL_SHARE = 2  # Likewise, however narrow.
QUICK_POOL = 1 << 24  # Work that no user notices, in units of a one-step option: about 50 ms.
QUICK_POOL_SHARE = 32  # Times the budget, at most, in case the user's scenarios are slow.
MOST_QUICK_POOL = 1 << 19  # Likewise.
LEAST_POOL_CAP = 40_000  # However dear they are: 400 in a tail of 1%.
LEAST_TILTED_CAP = 12_000  # Likewise if they are steered, which puts half of them there.
TIME_AVERSION = 1 / 4  # A pool that takes 4% more time in all must save 1% of the variance.
OVERHEAD = 1 << 22  # The work of fitting and planning, in those units.
GROUPS = 64  # Independent parts of a round. Their spread gives its error to about 9%.
MOST_KEPT = 1 << 20  # Scenarios that get inner samples, which the calling process holds.
MOST_KEPT_VALUES = 1 << 25  # And the numbers in them.

# The pilot

PILOT_SHARE = 0.045  # Of a budget of 4 million, for each of its stages.
PILOT_GROWTH = 0.2  # Smaller budgets give it more, as this power, since a fit needs its rows.
PILOT_LIMITS = 0.015, 0.12  # So that the stages together never take two fifths.
PROBE_SHARE = 0.4  # Of a stage, to choose the inner design.
LEAST_PROBE = 256  # Enough for two sizes of block in four scenarios.
BLIND_ROWS = 2048  # Times the root of the width: enough for the surrogate's terms, and quick.
BLIND_POOL = 1 << 14  # Those rows are picked from this many scenarios, to reach a tail of 0.1%.
BLIND_VALUES = 1 << 22  # Or from as many as hold this many numbers.
OUTLIER_APPEAL = 0.75  # With a chance that falls as this power of their rank in outlyingness.
BLIND_POOL_SHARE = 1 / 8  # Of the scenarios allowed.
CENSUS_POOL_SHARE = 1 / 24  # Likewise, for each count of the bins' shares.
CENSUS_EVENTS = 200  # In the tail, which places a quantile to a fourteenth of the tail's scale.
TILTED_CENSUS = 1 << 13  # A tilted census has half its scenarios in the tail, so needs no more.
SECOND_SCOUT_BUDGET = 50_000  # Below this, a second scouting round is too small to learn from.
MOST_SCOUTED = 1 << 15  # Scenarios sampled in a scouting round, so that a refit stays quick.

# The surrogate

ROWS_PER_TERM = 12  # Fewer, and the fit's own error is a tenth of the noise.
FIT_ROWS = 6000  # Or ROWS_PER_TERM for each linear term: more only make the fit slow.
FIT_WORK = 100  # Multiplications that a fit may take, for each unit of work in the inner samples.
LEAST_TERMS, MOST_TERMS = 120, 1100  # Whatever that allows; the upper keeps a fit near a second.
MOST_PAIRED = 20  # Columns whose products are tried. Their number grows as the square.
MOST_KNOTS, MOST_INDEX_KNOTS = 7, 15  # For each of many columns, and for a single one.
END_SHARE = 100  # One row in this many, and ROWS_PER_TERM at least, lies beyond the last knot.
INDEX_SWEEPS = 2  # Gauss-Newton steps for the direction of a single index.
RIDGE_SWEEPS = 4  # Updates of the penalties, which have settled by then.
DEAD_PENALTY = 3.0  # A term shrunk to a quarter or less is dropped, so that scoring is quick.
GOOD_FIT = 1e-3  # The share of the loss's variance left, below which no richer fit is tried.

# The tilt of steered scenarios

TILTED_BLOCKS = 3  # For each plain one, so that no weight exceeds 4 and no region goes unseen.
LARGEST_POOL_BLOCK = 1 << 12  # Larger Sobol blocks leave the cache.
TILT_ROWS = 1 << 12  # For each cross-entropy step: the shift is then good to a few per cent.
TILT_ROWS_PER_NORMAL = 8  # Or this many for each normal.
LEAST_TILT_ROWS = 64  # With fewer allowed, the scenarios are only stratified.
APPEAL_WIDTH = 0.25  # Of the tail's scale: how far short of a threshold scenarios are also sought.
MOST_TILT_SHARE = 1 / 10  # Of the scenarios allowed, for one step among many normals.
TILT_STEPS = 2  # The first finds the tail, and the second measures it from inside.
TILT_ELITE = 0.03  # The least share of the rows that a step learns from.
TILT_DIRECTIONS = 8  # Those with a spread of their own; the rest share one.
MOST_TILT_COVARIANCE = 128  # Normals beyond which only the shift and a common spread are fitted.

# Calibration

STRATUM_WIDTH = 0.6  # In normal scores of the surrogate, so that far tails have their own strata.
STRATA_BY_ROWS = 24  # And as many again where the rows are, which is near the thresholds.
LEAST_IN_STRATUM = 24  # Rows, which give a variance to about 30%.
POOLED_NOISE = 30  # The noise of all rows counts as this many samples in each stratum.
LEAST_NOISE = 0.01  # Of the pooled noise: a quiet stratum may only have been lucky.
CLEAR_MISFIT = 1.5  # Standard errors by which a stratum must differ from the whole to be believed.
CALIBRATION_SWEEPS = 3  # Weights and variances depend on each other, and settle in this many.
EXTRAPOLATION = 0.1  # The surrogate's error, as a share of the distance beyond its last row.
BIN_UNIT = 1 / 4  # Of the tail's scale: the range of the finest bins, which are a 64th of it.
BIN_UNIT_LIMITS = 1 / 256, 1 / 16  # Of the loss's spread, as the scale may be far off.
QUADRATURE_NODES = 4000  # For the quantiles of the calibrated surrogate.
POCKET_MEMORY = 0.5  # What one round saw counts this much after the next, which may be unlucky.
SURPRISE = 4.0  # Standard errors from the surrogate, at which a scenario is said to defy it.

# Targets

TAIL_RATIOS = 1 / 2, 2, 4, 16, 64  # Of the tail's probability. The far ones find a mass behind it.
STEEPER_SIDE = 1.5  # The scale is at most this times the steeper side's, as a gap may flank it.
LEAST_SCALE = 1e-3  # Of the loss's spread, at an atom.
LEAST_TAIL_COUNT = 8  # A tail that the census missed is taken to hold this many of its scenarios.
MISFIT_SHIFT = 0.1  # The share of the misfit's variance that may move a quantile.
LEAST_SLIP = 1 / 4  # Of the surrogate's error in a quantile, which no measurement is to undercut.
CENSUS_REACH = 2.0  # Standard errors of the census, within which a quantile may be at either atom.

# Levels and their planning

LEVEL_RATIO = 3.3  # Between the costs of two levels. The optimum is flat from 2 to 6.
TOP_BLOCKS = 8  # For the variance of a top mean, which the smoothing needs.
LEAST_TOP = 32  # Independent samples, for their mean to be about normal.
PER_KURTOSIS = 2  # Or this many for each unit of kurtosis, as a variance then needs.
LEAST_ON_TOP = 40  # The budget must pay for this many scenarios at the top, and its cube root.
FIRST_NOISE = 4.0  # The first level's noise is at most this many times the loss's variance.
MOST_FIRST = 64  # Unless that would take more samples than this.
LEAST_FIRST_SHARE = 1 / 8  # Of a round: the first level grows until MOST_KEPT scenarios take that.
PRIOR_NOISE = 16.0  # The calibrated noise counts as this many samples in each scenario.
QUIET = 0.05  # Of the greatest noise. Below it, samples that are all alike are mostly believed.
SHORTER_GAIN = 1.1  # A lower top must save this much: a tall one also guards against unseen atoms.
BIAS_AVERSION = 1.5  # The bound on the bias counts this many times over.
POCKET = 1.5  # The share of scenarios assumed to defy the surrogate, in standard errors.
MOST_POCKET = 0.25  # Beyond these odds, the surrogate is hardly trusted anyway.
EXPLORATION = 0.25  # The most of a round that goes on looking for such scenarios.
UPKEEP = 32  # The work of following a scenario, in units of a one-step option.
FREE_UPKEEP = 1 << 14  # So few scenarios take no time to follow.
PLANNING_SWEEPS = 2  # Errors and weights depend on each other, and are close enough by then.
STRAY = 4.0  # A scenario that defies the surrogate has at least this many times its variance.
AS_DRAWN = 0.3  # The share of made-up scenarios that are typical ones, whose cost adds up too.
LEAST_REACHED = 24  # Scenarios planned for every level, so that its error can be estimated.
REHEARSED = 512  # Made-up scenarios, which foretell a plan's cost and variance to about 10%.
LEAST_LEVEL_SHARE = 0.04  # Of a round, in case the rehearsal is wrong about a level.
FIRST_HEADROOM = 0.2  # Of the later levels' share, which the first may take before it is thinned.
SAVINGS = 2  # Halvings of a round's samples that are tried, where scenarios make the error.

# Successive elimination

EVEN_SHARE = 0.15  # Spent on all alike, so that a scenario that starts quietly is seen again.
COUNT_GROWTH = 4  # A count grows at most this much on the strength of one estimate of the gap.
ROUND_GROWTH = 2 / 3  # Each round adds this share of what has been spent.
CRUMBS = 0.005  # Of the budget: too little for another round.
ELIMINATION_ROUNDS = 30  # A guard: the budget is spent in about ten.
FIRST_COUNT = 16  # Samples or blocks before any is ruled out, where a quarter of the budget pays.
FIRST_SHARE = 1 / 40  # Or this share of the budget, if that is more.
BLOCKS_EACH = 32  # Blocks are as large as leaves this many for the average scenario.

# The answer

UNSEEN_LIMIT = 1.0  # Room for unseen pockets is at most this many times the interval's own reach.
UNSEEN_RETURN = 0.35  # That room makes misses rare on its side, so the other gives back this much.
WIDER_BIAS = 10.5  # Under a smooth density, twice the kernel's width adds this many times the bias.
ROUGH_SCORE = 4.5  # Standard errors of that addition, beyond which the density is not smooth.
BLUR_REACH = 3.0  # Standard errors of a top mean: as far as smoothing can move an atom.
EXCESS_BLUR = 0.1  # Of that reach: as far as smoothing moves the mean excess of an atom.
UNRESOLVED = 2.0  # A bound on the bias of this many standard errors widens the interval.
STEEP = 0.05  # An interval that hardly grows, by this share, from 2 errors to 4 ends at an atom.
NEGLIGIBLE = 0.01  # Of the loss's spread: a widening below this needs no warning.
SETTLED_FREEDOM = 16  # Of an error from a few dozen block means, which have heavy tails.
NEAREST = 32  # Top-level scenarios whose noise stands for that at the threshold.
FEW_ON_TOP = 12  # With fewer, their errors cannot be estimated.
FAR_FROM_TARGET = 12.0  # Of its expected errors: a quantile this far off was barely sampled.
TIES = 8  # An extreme loss that this many scenarios share exactly is a cap or a floor.
