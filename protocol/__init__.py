"""What every party agrees on, and the plumbing that all of them share."""
