"""What the `plants` command needs besides its parser: settings, run folders and the console."""
