"""A datamodule for each public dataset, and their downloads."""
