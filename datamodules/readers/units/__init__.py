"""Units of measurement, and matching channels by their names and units."""
