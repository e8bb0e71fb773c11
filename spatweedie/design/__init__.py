"""The one boundary with pandas and patsy: from a frame and formulas to arrays."""
