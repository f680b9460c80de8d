"""How large a model file may be. docs/file-format.md states the same figures."""

FILE_BYTES = 20_000_000
CHARACTERS = 5_000_000  # in one expression
NESTING = 200  # brackets, powers and conditionals inside one another in one text
DEPTH = 1_000  # operations inside one another, once definitions are written out
ENTRIES = 1_000_000  # variables in a model, numbers among its parameters, and the length of one range
EXPANSION = 10_000_000  # names, numbers and operations, once generators and definitions are written out
DIGITS = 2_000  # in one number
DECIMAL_EXPONENT = 1_000  # after the e of a number
EXPONENT = 1_000_000  # the size of a numeric power of an unknown
DIMENSIONS = 8  # of a list or an indexed variable
