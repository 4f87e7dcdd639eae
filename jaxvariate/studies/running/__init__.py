"""How a study runs: its traced model, its batches and its files."""
