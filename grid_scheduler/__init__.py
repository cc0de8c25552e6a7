"""From a grid case to a schedule and a demand goal."""
