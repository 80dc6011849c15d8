"""Ordinary LightningDataModules and DataLoaders, as the splits and schema of our own."""
