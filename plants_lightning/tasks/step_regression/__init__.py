"""A number for each step of a recording, such as remaining life or a heart rate."""
