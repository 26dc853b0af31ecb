"""The frame formats. None imports another, and what they share lies outside this package."""
