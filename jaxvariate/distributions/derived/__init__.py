"""Laws made from other laws."""
