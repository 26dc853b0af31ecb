"""GNU Radio blocks: streams, tags and messages around dsp. Use them as `isac.NAME`."""
