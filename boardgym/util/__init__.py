"""Input checks, specs and file handling that every layer shares."""
