"""Ray tasks and jobs: datasets, episodes, evaluation and the cluster connection."""
