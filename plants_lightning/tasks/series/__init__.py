"""One answer for each whole series: a class, a set of labels, or numbers."""
