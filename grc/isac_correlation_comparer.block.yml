id: isac_correlation_comparer
label: Correlation Comparer
category: '[ISAC]/Instrumentation'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform

inputs:
- label: reference
  dtype: complex
- label: received
  dtype: complex

outputs:
- label: qpsk
  dtype: float
  vlen: ${ waveform.active_subcarriers }
  optional: true
- label: 16qam
  dtype: float
  vlen: ${ waveform.active_subcarriers }
  optional: true
- label: 64qam
  dtype: float
  vlen: ${ waveform.active_subcarriers }
  optional: true
- domain: message
  id: sidelobes
  optional: true

asserts:
- ${ waveform.scheme == 'ofdm' }
- ${ waveform.symbols_per_frame >= 4 }

templates:
  imports: from gnuradio.isac import radio
  make: radio.correlation_comparer(waveform=${waveform})

documentation: |-
  The paper's experiment: the periodic correlation of each received symbol with the sent one, with its power averaged over a frame, for QPSK, 16QAM and 64QAM. Send frames of the three in turn; it tells them apart by the reference.

  Inputs:
      reference: tagged frames of a Shaped OFDM Source.
      received: their echoes, sample for sample.

  Outputs:
      qpsk, 16qam, 64qam: each constellation's latest correlation in dB, one value for each range cell, with the strongest path in the middle. They start once all three have been seen.
      sidelobes: a dictionary for each frame: frame, constellation, the strongest path's range_m, and floor_db, the median of the correlation.

  Parameters:
      Waveform: the Waveform variable, with at least 4 symbols a frame.

file_format: 1
