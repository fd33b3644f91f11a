"""What predictions come back as: intervals, summaries and pictures."""
