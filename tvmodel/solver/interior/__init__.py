"""The interior stage: barrier steps within the feasible set, until the active set is known."""
