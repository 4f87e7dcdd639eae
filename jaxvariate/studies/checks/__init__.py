"""What a study looks for in its model, so that it gives no wrong answer."""
