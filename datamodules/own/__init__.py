"""The datamodules for users' own files and arrays."""
