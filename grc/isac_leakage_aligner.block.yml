id: isac_leakage_aligner
label: Leakage Aligner
category: '[ISAC]/Radios'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: rx_channels
  label: Receive channels
  dtype: int
  default: '1'
  hide: part

inputs:
- label: tx
  dtype: complex
- label: rx
  dtype: complex
  multiplicity: ${ rx_channels }

outputs:
- label: reference
  dtype: complex
- label: received
  dtype: complex
  multiplicity: ${ rx_channels }
- domain: message
  id: health
  optional: true

asserts:
- ${ rx_channels >= 1 }

templates:
  imports: from gnuradio.isac import radio
  make: radio.leakage_aligner(waveform=${waveform}, rx_channels=${rx_channels})

documentation: |-
  For any full-duplex radio that cannot time its bursts, such as a Pluto, a bladeRF or a LimeSDR. It finds each frame by the leakage from transmitter to receiver, whatever the latency up to 0.5 s, and finds it again when samples are lost. Damaged frames are dropped and counted. Not yet run on hardware.

  Inputs:
      tx: the stream that goes to the radio's sink, from a transmitter with Fill gaps on.
      rx: the streams of the radio's source.

  Outputs:
      reference: each frame as it was sent, with its tag isac_frame.
      received: its echo on each channel, from range 0. The tag isac_correction holds the fraction of a sample.
      health: a dictionary, five times a second: frames, frames_dropped, latency_jumps, latency_samples, and peak_db, the largest I or Q since the last.

  Parameters:
      Waveform: the Waveform variable.
      Receive channels: all are aligned by the first that hears the leakage, and keep their own phases.

file_format: 1
