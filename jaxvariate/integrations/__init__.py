"""What lets other libraries use these samplers and laws."""
