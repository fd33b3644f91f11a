"""From formulas and data frames to arrays. All checking of data happens here."""
