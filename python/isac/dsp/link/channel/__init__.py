"""The channel: estimating it, following it through a frame, equalising it and reporting it."""
