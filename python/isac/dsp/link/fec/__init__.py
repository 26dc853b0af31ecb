"""Forward error correction: the codes, and the soft bits that their decoders take."""
