"""The 5G NR downlink of 3GPP TS 38.211, as far as sensing needs it. Clauses are those of that."""
