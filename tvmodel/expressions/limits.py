"""How large a model file may be. docs/file-format.md states the same figures."""

FILE_BYTES = 20_000_000  # not counting long lists of numbers
DATA_BYTES = 1_073_741_824  # with them, or in a CSV file
NUMBERS = 100_000_000  # among the parameters, in lists and files
CHARACTERS = 5_000_000  # in one expression
NESTING = 200  # brackets, powers and conditionals inside one another in one text
DEPTH = 1_000  # operations inside one another, once definitions are written out
ENTRIES = 1_000_000  # variables in a model, parameters given by formulas, and the length of one range
EXPANSION = 10_000_000  # names, numbers and operations, in all that is not kept as a pattern
PASSES = 100_000_000  # entries of the arrays of patterns, beyond what the data earn
DIGITS = 2_000  # in one number
DECIMAL_EXPONENT = 1_000  # after the e of a number
EXPONENT = 1_000_000  # the size of a numeric power of an unknown
DIMENSIONS = 8  # of a list or an indexed variable
