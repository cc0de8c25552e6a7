"""The household's page: what is off, why, until when, and a way to say no."""
