"""The cross-fitted regression behind `flexible` and `flexible_propensity`; specs/flexible.md defines it."""
