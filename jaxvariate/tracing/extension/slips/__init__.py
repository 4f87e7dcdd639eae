"""What a study looks for in a model's trace, by the notes of `watching`."""
