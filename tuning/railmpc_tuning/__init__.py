"""Ray Tune search, ensemble selection and MLflow tracking."""
