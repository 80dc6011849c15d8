"""Reading the tables that the commands print."""

import re


def printed_scores(output):
    """Each row's scores by its first word: the model's and then the controls', but no interval."""
    rows = [re.split(r" {2,}", line) for line in output.splitlines() if line[:1].strip()]
    return {
        label.split()[0]: [cell for cell in cells if cell != "-" and " to " not in cell]
        for label, *cells in rows
    }
