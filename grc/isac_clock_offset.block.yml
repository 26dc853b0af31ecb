id: isac_clock_offset
label: Clock Offset
category: '[ISAC]/Simulation'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: carrier_offset_hz
  label: Carrier offset (Hz)
  dtype: real
  default: '0.0'
- id: clock_offset_ppm
  label: Clock offset (ppm)
  dtype: real
  default: '0.0'
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: part

inputs:
- dtype: complex
  multiplicity: ${ antennas }

outputs:
- dtype: complex
  multiplicity: ${ antennas }

asserts:
- ${ abs(carrier_offset_hz) <= waveform.sample_rate / 2 }
- ${ abs(clock_offset_ppm) <= 200 }
- ${ antennas >= 1 }

templates:
  imports: from gnuradio import isac
  make: |-
    isac.clock_offset(
        waveform=${waveform},
        carrier_offset_hz=${carrier_offset_hz},
        clock_offset_ppm=${clock_offset_ppm},
        antennas=${antennas})
  callbacks:
  - set_carrier_offset_hz(${carrier_offset_hz})
  - set_clock_offset_ppm(${clock_offset_ppm})

documentation: |-
  What a second radio's free-running oscillator and sample clock make of a signal. Put it behind a Scene Simulator. Its interpolator errs by less than -90 dB over the middle 90% of the band, so it leaves faint echoes visible beside the direct path. It drops all tags.

  Inputs and outputs:
      The samples of each antenna.

  Parameters:
      Waveform: the Waveform variable.
      Carrier offset: how far the signal lies above the receiver's centre frequency.
      Clock offset: how much faster the transmitter's sample clock runs.
      Antennas: how many streams share the clocks.

file_format: 1
