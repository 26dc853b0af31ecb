"""From detections to objects, tracks and micro-Doppler."""
