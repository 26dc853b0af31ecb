id: isac_pulser
label: Pulser
category: '[ISAC]/Waveform'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: pulses
  label: Pulses
  dtype: raw
  default: pulses

inputs:
- label: frames
  dtype: complex

outputs:
- label: pulses
  dtype: complex

asserts:
- ${ waveform.symbols_per_frame % pulses.symbols_per_frame == 0 }
- ${ waveform.period_len % pulses.period_len == 0 }

templates:
  imports: from gnuradio import isac
  make: isac.pulser(waveform=${waveform}, pulses=${pulses})

documentation: |-
  Cuts each frame into pulses of a few symbols, and tags those as frames of their own. One frame of the link then spans a whole map of slow targets with few samples, at the price of SNR and data rate.

  Input:
      frames: from a transmitter.

  Output:
      pulses: the same samples with no gaps, for a Scene Simulator and a Range-Doppler Processor that are given the pulses' waveform. A Link Receiver takes them as they come, so it must share the transmitter's clock and get no gaps.

  Parameters:
      Waveform: the Waveform variable of the frames. Its frame period must be a whole number of pulse periods.
      Pulses: a second Waveform variable, with fewer symbols per frame and a shorter frame period.

file_format: 1
