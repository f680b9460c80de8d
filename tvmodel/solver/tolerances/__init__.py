"""Every threshold of the solver: a name, a value and a reason. There is one module for each part.

All are pure numbers. Lengths are shares of a variable's size, and values are shares of a function's terms.
"""
