"""What errors and warnings tell the user to write instead."""
