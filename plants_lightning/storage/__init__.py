"""What is written to disk: checkpoints, run folders and tables."""
