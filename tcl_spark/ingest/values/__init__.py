"""From cells to typed values: ids, numbers and times."""
