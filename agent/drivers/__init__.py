"""One module for each kind of plug or relay."""
