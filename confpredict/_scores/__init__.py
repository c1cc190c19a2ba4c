"""What every fitted method provides, and the kinds of score that several methods share."""
