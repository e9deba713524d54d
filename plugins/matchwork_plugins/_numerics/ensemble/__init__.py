"""The learner behind `ensemble` and `ensemble_propensity`; specs/ensemble.md defines it."""
