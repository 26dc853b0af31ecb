"""Speed, measured against peers in the same run. Run it with ./run bench."""
