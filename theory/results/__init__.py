"""What every result shares: labelled fields, notes, a summary and a Dataset form."""
