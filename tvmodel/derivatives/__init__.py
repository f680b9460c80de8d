"""From a symbolic model to a numeric problem with exact sparse derivatives.

Each function is split into terms (`terms`). Terms that differ only in their variables and constants
have one shape (`shapes`), which is differentiated (`graph`, `rules`, `templates`) and turned into code
(`kernels`) once. A `stage` adds up terms, and a `system` chains stages
where a term is too wide for one template (`chain`).
"""

from tvmodel.derivatives.compiled import numeric_problem

__all__ = ["numeric_problem"]
