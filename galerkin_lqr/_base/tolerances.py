"""The tolerances that several packages share. One that serves a single file is defined there."""

import sys

MACHINE_EPSILON = sys.float_info.epsilon

#: Positions closer than this share of the length are the same position. It is far above the
#: round-off of 0.1 * 3, and far below anything that a user means to tell apart.
SAME_PLACE = 1e-9
#: The same for times, as a share of a period or a step.
SAME_TIME = 1e-9
#: A count that is this close to a whole number is not rounded away from it.
WHOLE_NUMBER = 1e-6

#: The smallest relative step in a user's function, or in its Jacobian, that is a jump.
#: Single-precision noise stays below it.
SMALLEST_JUMP = 1e-6
#: The same for a speed or a transmission that has been fitted, and so is free of such noise.
SMALLEST_FITTED_JUMP = 1e-9

#: A discrete mode that loses less than this share in a period does not decay. Round-off moves a
#: double eigenvalue on the unit circle about as far.
UNDAMPED = 1e-7
#: The estimated relative error of a controller's cost, beyond which the user is warned.
UNSETTLED_COST = 0.01

#: Steps in frequency of this ratio are commensurate with no delay.
GOLDEN = (5**0.5 - 1) / 2
