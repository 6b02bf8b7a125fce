"""How small a number must be, beside those that it came from, to be only their rounding."""

import sys

EPS = sys.float_info.epsilon
_DIGITS = sys.float_info.dig  # the 15 decimal ones that a float always holds

RESOLUTION = 10.0**-_DIGITS  # of the largest singular value: an SVD resolves nothing below it
ROUNDING = 10.0 ** (1 - _DIGITS)  # a product or an orthogonalisation costs the last digit
CANCELLED = 10.0 ** (5 - _DIGITS)  # of its terms: a sum is zero, if those come from solves
AT_REST = 1e3 * EPS  # of f's terms, or of the initial state: what rounding alone moves
