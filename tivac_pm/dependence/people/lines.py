"""Where the filter's programs read and write.

Each visit has a block of lines, and each line has a number for each of ``LANES`` subjects; or, for
second derivatives, for as many copies of one subject. The next visit's block is ``STRIDE`` further.
"""

LANES = 16
PROGRAMS = VISIT, VISIT_BACK, STEP, STEP_BACK, PRIOR = range(5)

# A pair's two means and three covariances; or a site's two pulls and three precisions.
BELIEF = 5
_MOST_STATES, _MOST_PREDICTORS = 6, 24
_STATE_SIZE = _MOST_STATES * (_MOST_STATES + 3) // 2

# The printer's own lines come first.
SPARE = 64
# From the table: the row's kind, or -1 after a subject's last visit; its outcomes; its place and
# gap; and its limits, to which the thresholds add.
KIND = SPARE
Y = KIND + 1
KNOWN = Y + 2
LIMITS = KNOWN + 2
PREDICTORS = LIMITS + 10
# From the predictors: the row's mean and momentary covariance, and its part in the filter.
MEAN = PREDICTORS + _MOST_PREDICTORS
LOADINGS = MEAN + BELIEF
KEPT = LOADINGS + 2 * _MOST_STATES
# The log-likelihood's slope in any of those, from the limits on, is this much further.
SLOPE = KEPT + 1 - LIMITS

# The site and the cavity; the next site, and the last step towards one.
SITE = KEPT + SLOPE + 1
CAVITY = SITE + BELIEF
PROPOSED = CAVITY + BELIEF
LAST_STEP = PROPOSED + BELIEF
# The two parts of the log-likelihood.
SITE_VALUE = LAST_STEP + BELIEF
STEP_VALUE = SITE_VALUE + 1
# The state before the visit, and as ``StepBack.earlier``.
STATE = STEP_VALUE + 1
ADJOINT = STATE + _STATE_SIZE
STRIDE = ADJOINT + _STATE_SIZE
