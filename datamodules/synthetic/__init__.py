"""Made-up series, on which the base model is trained."""
