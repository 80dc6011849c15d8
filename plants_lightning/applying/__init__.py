"""Further uses of a fitted model: on windows, to choose labels, to explain, on another device."""
