"""The wording of cures: what to write instead, for an error or a warning to say."""
