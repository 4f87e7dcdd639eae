"""Loops whose length differs from run to run. It knows nothing of laws."""
