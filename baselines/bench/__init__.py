"""Methods × instances × seeds, side by side with equal time and cores."""
