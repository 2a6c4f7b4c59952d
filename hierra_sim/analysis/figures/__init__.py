"""What each figure shows, how it is drawn, and its numbers as a .dat file."""
