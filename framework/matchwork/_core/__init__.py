"""The values that flow between components, each beside the protocol of the component that makes it.

Nothing needs to inherit from a protocol. Any component may also have `extra_columns`: the names of the
columns it reads besides the covariates; `traits`: words that claim further invariants, for
matchwork.testing to check; and `references`: what a report should cite for it.
"""
